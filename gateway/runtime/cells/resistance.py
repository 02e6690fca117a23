"""Averages load steps, and finds the cells whose resistance has risen over their baseline."""

from collections.abc import Callable, Sequence
from statistics import fmean, median

from gateway.model.cells import RisenCell
from gateway.runtime.cells.record import Block, ResistanceRecord
from gateway.runtime.cells.steps import Step

STEPS_IN_BLOCK = 12
BLOCKS_IN_ROW = 3
"""How many blocks make the baseline, and how many in a row make or clear a finding."""
STEPS_FOR_VERDICT = 2 * BLOCKS_IN_ROW * STEPS_IN_BLOCK
# A cell has risen if it is over its baseline by both this share of the median, and these mΩ.
RISE_SHARE, RISE_MILLIOHMS = 0.15, 0.15
CLEARED_SHARE = 0.5
"""A finding stands until the rise is under this share of the threshold, so it cannot flicker."""
MAX_OWN_SHARE = 0.3
"""A fixed excess up to this share of the median may be the cell's own. More is a jumper's."""
MAX_SPREAD_CHANGE = 4.0
"""In °C. A cell that has become colder than the rest has more resistance, and no fault."""
DECIMALS = 3


def add_step(record: ResistanceRecord, step: Step, time: float) -> bool:
    """Say whether the step was used. The baseline, once it is made, never follows the cells."""
    if record.baseline and _has_spread_changed(record.baseline, step):
        return False
    record.steps += 1
    record.open_steps.append(step._replace(excess=[round(e, DECIMALS) for e in step.excess]))
    if len(record.open_steps) < STEPS_IN_BLOCK:
        return True
    record.blocks.append(_combine(record.open_steps, _mean_of_middle_half, time))
    record.blocks, record.open_steps = record.blocks[-BLOCKS_IN_ROW:], []
    if len(record.blocks) < BLOCKS_IN_ROW:
        return True
    if record.baseline:
        record.risen = _risen_cells(record.baseline, record.blocks, record.risen or [])
    else:
        record.baseline, record.blocks = _combine(record.blocks, median, time), []
    return True


def _risen_cells(baseline: Block, blocks: list[Block], known: list[RisenCell]) -> list[RisenCell]:
    since = {each.cell: each.since for each in known}
    risen = []
    for place, at_first in enumerate(baseline.excess):
        cell = place + 1
        rises = [block.excess[place] - at_first for block in blocks]
        shares = [_share_of_threshold(baseline, block, place) for block in blocks]
        still_stands = cell in since and median(shares) >= CLEARED_SHARE
        if still_stands or min(shares) > 1:
            by = round(median(rises), DECIMALS)
            risen.append(RisenCell(cell, by, since.get(cell, blocks[0].time)))
    return risen


def _share_of_threshold(baseline: Block, block: Block, place: int) -> float:
    """A cell's own excess grows with the median in the cold, and that much is no rise."""
    at_first, most = baseline.excess[place], MAX_OWN_SHARE * baseline.resistance
    own = max(-most, min(most, at_first))
    expected = at_first + max(0, own * (block.resistance / baseline.resistance - 1))
    return (block.excess[place] - expected) / max(RISE_SHARE * block.resistance, RISE_MILLIOHMS)


def _has_spread_changed(baseline: Block, step: Step) -> bool:
    if baseline.probe_spread is None or step.probe_spread is None:
        return False
    return abs(step.probe_spread - baseline.probe_spread) > MAX_SPREAD_CHANGE


def _combine(
    parts: Sequence[Step | Block], average: Callable[[Sequence[float]], float], time: float
) -> Block:
    def rounded(values: Sequence[float]) -> float:
        return round(average(values), DECIMALS) + 0.0  # never -0.0

    by_cell = zip(*(part.excess for part in parts), strict=True)
    spreads = [part.probe_spread for part in parts if part.probe_spread is not None]
    return Block(
        time,
        rounded([part.resistance for part in parts]),
        [rounded(values) for values in by_cell],
        rounded(spreads) if spreads else None,
    )


def _mean_of_middle_half(values: Sequence[float]) -> float:
    quarter = len(values) // 4
    return fmean(sorted(values)[quarter : len(values) - quarter])
