"""Keeps links open, and asks each pack for a reading at its update interval."""
