"""Configuration keys that only one family has."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class OwnKey:
    """A key of `[devices.ID]`, which is also an option of the command line.

    A family lists its keys as `KEYS` in its `__init__.py`. They are known from there without the
    memory that importing the whole family would take.
    """

    name: str
    help: str
    numbers: range | None = None
    """The whole numbers that it takes, or `None` for a line of text."""
    default: int | None = None
    is_secret: bool = False
    """Its text is held as a `SecretStr`, which no message or `repr` shows."""
