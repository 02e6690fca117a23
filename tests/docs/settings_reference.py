"""Prints docs/reference/settings.md from the rows that the decoders use, for `make docs`."""

from itertools import groupby

from gateway import protocols
from gateway.model.setting import Proof
from gateway.model.values import Number
from gateway.runtime.commands.limits import is_voltage_limit

HEAD = """\
<!-- Written by `make docs`. Change the rows in gateway/protocols instead. -->

# Settings

Every name that `D/set/NAME` and `bms-gateway settings` take, with the class that `allow` must
grant. Current limits are positive in both directions. [Writing safely](../guides/writing.md)
has the further checks, and each family's page says which writes real boards ignore.

| Mark | Meaning |
|---|---|
| chemistry | Must also lie in the chemistry's range |
| own | Belongs to one pack, so `apply` carries it over only with `--include` |
| protection | Turning it off is maintenance |
| unconfirmed | Cannot be read back, so the result is never `ok` |
"""


def _takes(setting):
    if not isinstance(number := setting.kind, Number):
        return number.accepts
    unit = f" {number.unit}".rstrip()
    return f"{number.low:.10g} to {number.high:.10g}{unit}, step {number.step:g}"


def _line(setting, only_in):
    marks = {
        "chemistry": is_voltage_limit(setting.name),
        "own": setting.own,
        "protection": setting.protects,
        "unconfirmed": setting.proof is Proof.NONE,
    }
    notes = [", ".join(mark for mark, applies in marks.items() if applies), only_in, setting.note]
    remarks = ". ".join(filter(None, notes))
    return f"| `{setting.name}` | {_takes(setting)} | {setting.access} | {remarks} |"


def reference():
    lines = [HEAD]
    writable = [family for family in protocols.families() if family.settings]
    for make, group in groupby(writable, lambda family: family.manufacturer):
        families = list(group)
        lines += [f"## {make}\n", "| Name | Takes | Class | Notes |", "|---|---|---|---|"]
        rows = dict.fromkeys(setting for family in families for setting in family.settings)
        for setting in sorted(rows, key=lambda setting: bool(setting.block)):
            having = [family.name for family in families if setting in family.settings]
            lines.append(
                _line(setting, f"Only `{having[0]}`" if len(having) < len(families) else "")
            )
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
