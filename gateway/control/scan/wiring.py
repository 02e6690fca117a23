"""The manual's wiring drawings, for a front end to show when a scan has found nothing.

`drawings/` holds copies, since the manual is not installed with the package.
"""

from importlib.resources import files
from typing import NamedTuple
from xml.etree import ElementTree

from gateway.links.endpoint import LinkKind

_RS485_AND_RS232 = ("jk-rs485", "seplos-rs485", "seplos-v3-rs485", "pace-rs232", "pylontech-rs485")
_NAMES: dict[LinkKind, tuple[str, ...]] = {
    "serial": ("jk-uart", *_RS485_AND_RS232),
    "tcp": _RS485_AND_RS232,
    "can": ("inverter-can",),
    "ble": (),
}


class WiringDrawing(NamedTuple):
    name: str
    title: str
    description: str
    """The drawing in words, for those who cannot see it."""
    svg: str


def wiring_drawings(kind: LinkKind) -> list[WiringDrawing]:
    """One for each socket that a link of this kind can lead to."""
    return [_load(name) for name in _NAMES[kind]]


def _load(name: str) -> WiringDrawing:
    svg = (files(__package__) / "drawings" / f"{name}.svg").read_text(encoding="utf-8")
    root = ElementTree.fromstring(svg)
    title, description = (
        " ".join(root.findtext(f"{{*}}{tag}", "").split()) for tag in ("title", "desc")
    )
    return WiringDrawing(name, title, description, svg)
