"""Pylontech low-voltage modules on RS485, and other makers' Pylon mode."""
