"""Finds batteries by getting a valid reply from them, and changes nothing on them."""
