"""What is known of a pack's cells, as lines in a terminal."""

from collections.abc import Iterator

from rich.table import Table
from rich.text import Text

from gateway.model.cells import CellReport

LABEL_WIDTH = 13


def cell_facts(report: CellReport) -> Table:
    table = Table.grid()
    table.add_column(style="dim", width=LABEL_WIDTH)
    table.add_column()
    for label, line in _lines(report):
        table.add_row(label, line)
    return table


def _lines(report: CellReport) -> Iterator[tuple[str, Text]]:
    """Each line with its label."""
    yield "Resistance", Text.assemble(report.summary, (" (experimental)", "dim"))
    for each in report.risen or ():
        yield "", Text(each.sentence, "yellow")
    if report.resistance is not None and report.excess:
        excess = "  ".join(f"{n}:{value:+.2f}" for n, value in enumerate(report.excess, 1))
        yield "", Text(f"The median cell has {report.resistance:.2f} mΩ. Each cell over that:")
        yield "", Text(excess)
    if report.last_full:
        yield "Last full", Text(report.last_full.sentence(is_full=True))
    if report.last_empty:
        yield "Last empty", Text(report.last_empty.sentence(is_full=False))
