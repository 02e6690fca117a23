"""The serial ports and CAN interfaces of this machine."""

import os
from contextlib import suppress
from pathlib import Path

BY_ID = Path("/dev/serial/by-id")
NETWORK_INTERFACES = Path("/sys/class/net")
_ARPHRD_CAN = "280"


def stable_path(path: str, by_id: Path = BY_ID) -> str:
    """A name that stays with the adapter; /dev/ttyUSB0 may be another one after a reboot."""
    same = (
        link for link in sorted(by_id.glob("*")) if os.path.realpath(link) == os.path.realpath(path)
    )
    return str(next(same, Path(path).absolute()))


def serial_ports() -> dict[str, str]:
    """Descriptions by path."""
    from serial.tools.list_ports import comports

    described = {stable_path(port.device): port.description for port in sorted(comports())}
    return {path: "" if words == "n/a" else words for path, words in described.items()}


def can_interfaces(interfaces: Path = NETWORK_INTERFACES) -> list[str]:
    found = []
    for kind in sorted(interfaces.glob("*/type")):
        with suppress(OSError):
            if kind.read_text().strip() == _ARPHRD_CAN:
                found.append(kind.parent.name)
    return found
