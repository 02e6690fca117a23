"""Where readings go. Outputs know the model and no family."""
