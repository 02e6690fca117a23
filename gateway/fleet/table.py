"""The fleet as lines of text, each with a style. No text from a site can move the cursor."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len, set_cell_size

from gateway.errors import printable
from gateway.fleet.report import FleetReport
from gateway.fleet.rows import Condition, FleetRow, counted, duration, summary

if TYPE_CHECKING:
    from gateway.fleet.differences import Comparison

MAX_COLUMN_WIDTH = 64
_HEAD = ("Site", "Pack", "Condition", "Charge", "Voltage", "Power", "Spread", "Age", "Problems")
_NUMBER_COLUMNS = range(3, 8)
# The key, its factor, its decimals and its unit.
_VALUES = (
    ("soc", 1, 0, "%"),
    ("voltage", 1, 2, "V"),
    ("power", 1, 0, "W"),
    ("cell_delta", 1000, 0, "mV"),
)
_STYLES = {
    Condition.ALARM: "bold red",
    Condition.OFFLINE: "red",
    Condition.SILENT: "red",
    Condition.WAITING: "dim",
    Condition.OK: "",
}
_UNKNOWN = "-"
_HEAD_AND_REMAINDER = 2


class StyledLine(NamedTuple):
    text: str
    style: str = ""


def fleet_lines(report: FleetReport, height: int | None = None) -> list[StyledLine]:
    """With `height`, no more lines than that: the best packs are left out."""
    above = [StyledLine(headline(report.rows), "bold")]
    above += [StyledLine(printable(each), "bold red") for each in report.troubles]
    below = [StyledLine(printable(each), "dim") for each in report.notes]
    room = len(report.rows)
    if height is not None:
        room = max(1, height - len(above) - len(below) - _HEAD_AND_REMAINDER)
    fits = len(report.rows) <= room
    groups = [[row] for row in report.rows] if fits else _offline_sites_joined(report.rows)
    if left_out := sum(map(len, groups[room:])):
        below.insert(0, StyledLine(f"and {left_out:,} more; narrow them with --filter", "dim"))
    if not (groups := groups[:room]):
        return above + below
    styles = ["bold", *(_STYLES.get(group[0].condition, "yellow") for group in groups)]
    table = _aligned([_HEAD, *map(_cells, groups)], right=_NUMBER_COLUMNS)
    return [*above, *map(StyledLine, table, styles), *below]


def headline(rows: list[FleetRow]) -> str:
    counts = summary(rows)
    size = f"{counted(counts['sites'], 'site')}, {counted(counts['packs'], 'pack')}"
    conditions = ", ".join(f"{count:,} {name}" for name, count in counts["conditions"].items())
    return f"{size}: {conditions}" if conditions else size


def difference_lines(comparison: "Comparison") -> list[str]:
    table = [
        (pack.site, pack.device, each.name, _as_typed(each.pack), _as_typed(each.file), note)
        for pack in comparison.differing
        for note in ["" if pack.online else "offline; as last published"]
        for each in pack.differences
    ]
    head = "Site", "Pack", "Setting", "In the pack", "In the file", ""
    return list(_aligned([head, *table])) if table else []


def comparison_sentence(comparison: "Comparison") -> str:
    compared = counted(len(comparison.differing) + comparison.equal, "pack")
    sentence = f"Compared {compared}; {len(comparison.differing):,} had other settings."
    others = ", ".join(f"{count:,} {why}" for why, count in comparison.not_compared.items())
    return f"{sentence} Not compared: {others}." if others else sentence


def _offline_sites_joined(rows: list[FleetRow]) -> list[list[FleetRow]]:
    """One group for all packs of an offline site, which would otherwise fill the screen."""

    def key(row: FleetRow) -> tuple[str, str | None]:
        is_joined = row.condition is Condition.OFFLINE and row.site.is_online is False
        return row.site_id, None if is_joined else row.device

    return [list(group) for _, group in groupby(rows, key)]


def _cells(group: list[FleetRow]) -> Sequence[str]:
    row = group[0]
    if len(group) > 1:
        unknown = [_UNKNOWN] * len(_NUMBER_COLUMNS)
        return row.site_id, counted(len(group), "pack"), "offline", *unknown, "site offline"
    age = _UNKNOWN if row.age is None else duration(row.age)
    problems = "; ".join(each.text for each in row.problems)
    return row.site_id, row.device or _UNKNOWN, row.condition.word, *_values(row), age, problems


def _values(row: FleetRow) -> Iterator[str]:
    """Those that are not live stand in brackets, since a pipe has no colours."""
    for key, factor, decimals, unit in _VALUES:
        if not row.reading or (value := row.reading.values[key]) is None:
            yield _UNKNOWN
            continue
        shown = value // 1 if key == "soc" else value * factor  # only a full pack shows 100 %
        text = f"{shown:z.{decimals}f} {unit}"
        yield text if row.is_live else f"({text})"


def _aligned(rows: Iterable[Sequence[str]], right: Sequence[int] = ()) -> Iterator[str]:
    """The last column has no fixed width. Rich's own table takes too long for a large fleet."""
    table = [[printable(cell) for cell in row] for row in rows]
    columns = list(zip(*table, strict=True))[:-1]
    widths = [min(MAX_COLUMN_WIDTH, max(map(cell_len, column))) for column in columns]
    for *cells, last in table:
        padded = (
            cell.rjust(width) if column in right else set_cell_size(cell, width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        yield "  ".join([*padded, last]).rstrip()


def _as_typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
