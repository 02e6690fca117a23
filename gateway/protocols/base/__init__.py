"""What the families share: framing, requests, and the bases of drivers and simulators."""
