"""The files that we ship, as a user would edit them."""

from pathlib import Path

CHECKOUT = Path(__file__).parents[2]


def shipped(name, changes=None):
    text = (CHECKOUT / name).read_text()
    for old, new in (changes or {}).items():
        assert old in text, f"{name} no longer has {old!r}"
        text = text.replace(old, str(new))
    return text
