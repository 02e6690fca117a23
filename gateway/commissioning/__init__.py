"""Finding batteries, and looking at their traffic."""
