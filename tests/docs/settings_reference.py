"""Prints docs/reference/settings.md from the catalogue and the families, for `make docs`."""

from itertools import groupby

from gateway import protocols
from gateway.model.catalogue import GROUPS
from gateway.model.catalogue.entry import ChemistryRange
from gateway.model.setting import Proof
from gateway.model.values import Number

HEAD = """\
<!-- Written by `make docs`. Change gateway/model/catalogue or the family's table instead. -->

# Settings

Every name that `D/set/NAME` and `bms-gateway settings` take, with the class that `allow` must
grant. Current limits are positive in both directions. [Writing safely](../guides/writing.md)
has the further checks, and each family's page says which writes real boards ignore.

| Mark | Meaning |
|---|---|
| chemistry | Must also lie in the chemistry's range |
| own | Describes one pack, so `apply` copies it only with `--include` |
| protection | Turning it off is maintenance |
| unconfirmed | Cannot be read back, so the result is never `ok` |
"""
# For a family that shares nothing with the others of its make.
OWN_HEADINGS = {"seplos-v3": "Seplos V3"}
TABLE_HEAD = "| Name | Meaning | Takes | Class | Notes |\n|---|---|---|---|---|"


def _takes(setting):
    if not isinstance(number := setting.bounded, Number):
        return number.accepts
    unit = f" {number.unit}".rstrip()
    return f"{number.low:.10g} to {number.high:.10g}{unit}, step {number.step:g}"


def _order(setting, names):
    """The rules on the entry, as far as this make has the settings that they name."""
    entry = setting.entry
    rules = {
        "Below": entry.below,
        "Above": entry.above,
        "At most": (*entry.at_most, entry.capped_by),
        "At least": (*entry.at_least, entry.floored_by),
    }
    present = {
        relation: ", ".join(f"`{name}`" for name in others if name in names)
        for relation, others in rules.items()
    }
    return ". ".join(f"{relation} {others}" for relation, others in present.items() if others)


def _line(setting, names, only_in):
    marks = {
        "chemistry": isinstance(setting.entry.within, ChemistryRange),
        "own": setting.own,
        "protection": setting.entry.hazard and setting.entry.hazard.position is False,
        "unconfirmed": setting.proof is Proof.NONE,
    }
    applying = ", ".join(mark for mark, applies in marks.items() if applies and setting.writable)
    notes = [applying, _order(setting, names), only_in, setting.note]
    remarks = ". ".join(filter(None, notes))
    takes, access = (_takes(setting), setting.access) if setting.writable else ("", "read-only")
    cells = f"`{setting.name}`", setting.entry.help, takes, access, remarks
    return f"| {' | '.join(cells)} |"


def _lines(title, families):
    """A make's rows in one group. Protocols in which a setting reads the same share a row."""
    names = {setting.name for family in families for setting in family.settings}
    rows = {}
    for family in families:
        for setting in family.settings:
            if setting.entry.group == title:
                _, having = rows.setdefault(_line(setting, names, ""), (setting, []))
                having.append(f"`{family.name}`")
    order = list(dict.fromkeys(setting.name for setting, _ in rows.values()))
    return [
        _line(setting, names, f"Only {', '.join(having)}" if len(having) < len(families) else "")
        for setting, having in sorted(rows.values(), key=lambda row: order.index(row[0].name))
    ]


def _heading(family):
    return OWN_HEADINGS.get(family.name, family.manufacturer)


def reference():
    lines = [HEAD]
    writable = [family for family in protocols.families() if family.settings]
    for make, group in groupby(writable, _heading):
        families = list(group)
        lines.append(f"## {make}\n")
        for title in GROUPS:
            if rows := _lines(title, families):
                lines += [f"### {make}: {title.lower()}\n", TABLE_HEAD, *rows, ""]
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
