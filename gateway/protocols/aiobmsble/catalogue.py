"""Which models the library has. Each costs memory, so it is imported only when it is needed."""

import pkgutil
import platform
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from gateway.errors import UsageError, suggestion

if TYPE_CHECKING:
    from gateway.links.ble_adapter import Sighting

_PACKAGE, _SUFFIX = "aiobmsble.bms", "_bms"
_TEMPLATE = "dummy"  # reports made-up values for any device
_ALIASES = {"jk": "jikong"}


def why_unavailable() -> str | None:
    """The end of a sentence, or `None` if the library can be used."""
    if sys.version_info[:2] < (3, 12):
        return (
            f"needs Python 3.12 or later; this is {platform.python_version()}. "
            "Install bms-gateway[aiobmsble] with a newer Python."
        )
    if not find_spec("aiobmsble"):
        return "needs an extra that is not installed; run: pip install 'bms-gateway[aiobmsble]'"
    return None


def models() -> list[str]:
    modules = (module.name for module in pkgutil.iter_modules(import_module(_PACKAGE).__path__))
    return sorted({m.removesuffix(_SUFFIX) for m in modules if m.endswith(_SUFFIX)} - {_TEMPLATE})


def named(raw: str) -> str:
    """The model that a `model` key means. Raises `UsageError`."""
    name = raw.strip().lower().replace("-", "_").removesuffix(_SUFFIX)
    if (name := _ALIASES.get(name, name)) in (known := models()):
        return name
    if (hint := suggestion(name, known)) == ".":
        hint = f"; use one of {', '.join(known)}."
    raise UsageError(f"model {raw[:80]!r} is not one that aiobmsble reads{hint}")


def bms_class(model: str) -> Any:
    return import_module(f"{_PACKAGE}.{model}{_SUFFIX}").BMS


def matching(sighting: "Sighting") -> list[str]:
    """Every model that advertises like this. The library itself would pick one by chance."""
    from aiobmsble.utils import bms_supported

    device, advertisement = sighting
    return [m for m in models() if bms_supported(bms_class(m), advertisement, device.address)]
