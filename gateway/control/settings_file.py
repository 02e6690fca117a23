"""Settings as a TOML file that goes from one pack to the next."""

import time
from collections.abc import Mapping

import tomli_w

from gateway import protocols
from gateway.errors import UsageError, suggestion
from gateway.model import Access, Setting, Value
from gateway.model.reading import timestamp
from gateway.protocols.base.family import Family


def stays_with_its_pack(setting: Setting) -> bool:
    """Whether a setting is copied to another pack only on request."""
    return setting.own or setting.access is Access.SWITCHES


def export(family: Family, settings: Mapping[str, Value]) -> str:
    def lines(members: list[Setting]) -> str:
        pairs = (
            (tomli_w.dumps({setting.name: settings[setting.name]}).strip(), setting.entry.unit)
            for setting in members
        )
        # Comments are ASCII, so that the file survives an editor that saves in a code page.
        return "".join(f"{pair}  # {_ascii(of)}\n" if of else f"{pair}\n" for pair, of in pairs)

    members = [setting for setting in family.settings if setting.name in settings]
    text = f'# Read at {timestamp(time.time())}\nprotocol = "{family.name}"\n\n'
    text += lines([setting for setting in members if not stays_with_its_pack(setting)])
    if own := lines([setting for setting in members if stays_with_its_pack(setting)]):
        text += f"\n# These belong to the one pack, and are applied only with --include.\n{own}"
    return text


def values_in(file: str, table: Mapping[str, object], family: Family) -> dict[str, object]:
    """Values by name, as typed. Those that only the file's own protocol has are passed over."""
    values = {name.strip().lower(): value for name, value in table.items()}
    source = _source(file, values.pop("protocol", family.name), family)
    known = {setting.name for setting in (*source.settings, *family.settings)}
    for name in values:
        if name not in known:
            raise UsageError(f"{file}: {name[:80]} is not a setting{suggestion(name, known)}")
    if not values:
        raise UsageError(f"{file} holds no settings; is it the right file?")
    return values


def _source(file: str, protocol: object, family: Family) -> Family:
    try:
        source = protocols.family(str(protocol).strip().lower())
    except UsageError as error:
        raise UsageError(f"{file}: {error}") from None
    if source.manufacturer != family.manufacturer:
        raise UsageError(
            f"{file} is from a {source.name} pack, and this one is {family.name}; keep only the "
            "settings that both have, and remove its protocol line."
        )
    return source


def _ascii(words: str) -> str:
    return words.replace("°", "deg ").replace("Ω", "Ohm")
