"""The pages of the manual, and the examples in them."""

import re
from typing import NamedTuple

from tests.deployment.files import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
BATTERY_PAGES = [
    page for page in PAGES if page.parent.name == "batteries" and page.name != "README.md"
]


class Example(NamedTuple):
    page: str
    label: str
    """What follows the language on the fence: a file's path, or a payload's topic."""
    text: str


def examples(language, page=None):
    fence = re.compile(rf"(?ms)^```{language}\b ?([^\n]*)\n(.*?)^```$")
    found = [
        Example(path.name, *block)
        for path in PAGES
        if page in {None, path.name}
        for block in fence.findall(path.read_text())
    ]
    assert found, f"there is no {language} example in {page}"
    return found


def commands(program, *pages):
    lines = [
        line for page in pages for each in examples("sh", page) for line in each.text.split("\n")
    ]
    return [line for line in lines if line.startswith(f"{program} ")]
