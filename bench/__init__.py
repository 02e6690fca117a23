"""Measures the real daemon from outside. `python -m bench --help` lists the scenarios."""
