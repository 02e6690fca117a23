"""What the page may not put into a device's table, although the configuration may."""

from collections.abc import Collection
from pathlib import Path

from gateway.config.devices_file import Keys
from gateway.config.schema import DeviceConfig
from gateway.model import Access

MAX_TEXT_LENGTH = 300


def unfit_texts(keys: Keys) -> dict[str, str]:
    """A sentence for each value that is too long, or that no file can hold."""
    problems = {}
    for key, value in keys.items():
        if isinstance(value, str) and len(value) > MAX_TEXT_LENGTH:
            problems[key[:70]] = f"{key[:70]} takes up to {MAX_TEXT_LENGTH} characters."
        elif isinstance(value, str) and value.encode(errors="ignore").decode() != value:
            problems[key[:70]] = f"{key[:70]} holds a broken character; type it again."
    return problems


def beyond_the_page(device: DeviceConfig, may_grant: Collection[Access]) -> dict[str, str]:
    """A sentence for each key that grants too much, or that names a file instead of a port."""
    problems = port_problems({"serial": device.serial, "can": device.can})
    if excess := [access for access in device.allow if access not in may_grant]:
        problems["allow"] = f"The page may not grant {' or '.join(excess)}; see web.allow."
    return problems


def port_problems(keys: Keys) -> dict[str, str]:
    """A sentence for `serial` or `can` if it names a file instead of a port."""
    problems = {}
    if (serial := keys.get("serial")) and not _is_port(serial):
        problems["serial"] = "serial must be a port, such as /dev/ttyUSB0."
    if (can := keys.get("can")) and "/" in can and not _is_port(can.partition("@")[0]):
        problems["can"] = "can must be an interface, such as can0, or a port under /dev."
    return problems


def _is_port(text: str) -> bool:
    """Whether it is a device now, or names one under /dev that may be plugged in later."""
    path = Path(text)
    try:
        if path.exists():
            return path.is_absolute() and path.is_char_device()
    except (OSError, ValueError):
        return False
    return path.is_relative_to("/dev") and ".." not in path.parts
