"""Reads and writes `interface.txt`, the names that programs may rely on.

An interface is a set of (group, name) pairs. In the file, each paragraph is a group: its first
line is the group's title, and the rest are its names.
"""

import textwrap
from pathlib import Path

FILE = Path(__file__).with_name("interface.txt")
_HEADER = "# The released interface. Written by: python -m tests.released.record"


def released(*kinds):
    """The pairs whose group's title starts with one of `kinds`."""
    pairs = set()
    for paragraph in FILE.read_text().split("\n\n"):
        group, _, names = paragraph.partition("\n")
        if group.startswith(kinds):
            pairs |= {(group, name) for name in names.split()}
    assert pairs, f"{FILE.name} has no group of {kinds}"
    return pairs


def save(pairs):
    paragraphs = [_HEADER]
    for group in sorted({group for group, _ in pairs}):
        names = " ".join(sorted(name for each, name in pairs if each == group))
        lines = textwrap.wrap(names, 100, break_long_words=False, break_on_hyphens=False)
        paragraphs.append("\n".join([group, *lines]))
    FILE.write_text("\n\n".join(paragraphs) + "\n")


def key_paths(value, parents=()):
    """Every key of some JSON, such as `extra.address`. A list stands for its items."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield ".".join([*parents, key])
            yield from key_paths(inner, (*parents, key))
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, parents)
