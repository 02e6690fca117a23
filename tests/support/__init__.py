"""Real counterparts for the tests to run against. All of them stay on loopback."""
