"""What the commands other than `run` do: find, read and configure one battery at a time."""
