"""What happens to a reading between its driver and the outputs."""
