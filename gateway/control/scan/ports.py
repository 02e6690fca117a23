"""The serial ports and CAN interfaces of this machine."""

import os
import re
from contextlib import suppress
from pathlib import Path

SERIAL_NAMES = Path("/dev/serial")
TTYS = Path("/sys/class/tty")
NETWORK_INTERFACES = Path("/sys/class/net")
_ARPHRD_CAN = "280"
_NUMBERED = re.compile(r"tty(USB|ACM)\d+")
_USB_IDENTITY = ("idVendor", "idProduct", "serial")


def stable_path(path: str) -> str:
    """A name that stays with the adapter; /dev/ttyUSB0 may be another one after a reboot.

    That is its name in by-id. Adapters without a serial number share that name, which then leads
    to whichever came last, so they are named by their USB socket, in by-path.
    """
    port, given = os.path.realpath(path), Path(path).absolute()
    by_id, by_path = _names("by-id"), _names("by-path")
    if given.parent == SERIAL_NAMES / "by-path":
        return str(given)
    if port in by_id and not _has_twin(port):
        return by_id[port]
    return by_path.get(port, str(given))


def why_unstable(path: str) -> str | None:
    """Why this name may lead to another adapter after a reboot, and what to use instead."""
    better = stable_path(path)
    if _NUMBERED.fullmatch(Path(path).name):
        if better == str(Path(path).absolute()):
            better = f"its name in {SERIAL_NAMES}/by-id or {SERIAL_NAMES}/by-path"
        return f"{path} may be another adapter after a reboot; use {better}"
    if Path(path).parent == SERIAL_NAMES / "by-id" and "/by-path/" in better:
        return f"two adapters share the name {path}; use {better}"
    return None


def _names(kind: str) -> dict[str, str]:
    """The names in one of udev's folders, by the port that they lead to."""
    links = sorted((SERIAL_NAMES / kind).glob("*"), reverse=True)  # the first of several wins
    return {os.path.realpath(link): str(link) for link in links}


def _has_twin(port: str) -> bool:
    """Whether a USB adapter like this one has no name in by-id, having lost it to this one."""
    by_id, ours = _names("by-id"), _usb_identity(port)
    unnamed = (
        each
        for each, name in _names("by-path").items()
        if "usb" in Path(name).name and each not in by_id
    )
    return any(not ours or _usb_identity(other) in (ours, None) for other in unnamed)


def _usb_identity(port: str) -> tuple[str, ...] | None:
    """What udev makes the name in by-id from, or `None` where /sys does not tell."""
    device = (TTYS / Path(port).name / "device").resolve()
    with suppress(OSError, StopIteration):
        usb = next(folder for folder in device.parents if (folder / "idVendor").exists())
        files = (usb / name for name in _USB_IDENTITY)
        return tuple(file.read_text(errors="replace") for file in files if file.exists())
    return None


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
