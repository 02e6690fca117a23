"""The fleet at one moment, as the terminal and the page show it."""

import math
from dataclasses import dataclass

from gateway.fleet.rows import FleetRow, Ranking, counted, matching
from gateway.fleet.subscriber import FleetSubscriber


@dataclass(frozen=True)
class FleetReport:
    rows: list[FleetRow]
    """Worst first."""
    troubles: list[str]
    """What keeps this program itself from doing its job."""
    notes: list[str]


class FleetReporter:
    """Makes reports of what a subscriber has heard."""

    def __init__(self, subscriber: FleetSubscriber, wide_spread: float = math.inf) -> None:
        """`wide_spread` is in V."""
        self._subscriber = subscriber
        self._ranking = Ranking(subscriber.fleet, wide_spread, subscriber.passed_over.by_site)

    def report(self, search: str = "") -> FleetReport:
        subscriber, collector = self._subscriber, self._subscriber.collector
        rows, notes = self._ranking.rows(), []
        if subscriber.fleet.is_connected and not subscriber.fleet.sites:
            notes.append("no site is on this broker; check --base-topic, and the broker's ACL")
        # Also those that the search leaves out, which it may find once they have been heard.
        if waiting := len([row for row in rows if row.is_waiting]):
            notes.append(
                f"waiting for the first reading of {counted(waiting, 'pack')}, usually within "
                "60 s; no pack counts as ok before that"
            )
        if collector or subscriber.passed_over.total:
            notes.append(self.tally())
        return FleetReport(matching(rows, search), self.troubles(), notes)

    def troubles(self) -> list[str]:
        collector = self._subscriber.collector
        return [each for each in (self._subscriber.error, collector and collector.error) if each]

    def counters(self) -> dict[str, int]:
        counters = {"passed_over": self._subscriber.passed_over.total}
        if collector := self._subscriber.collector:
            counters |= {
                "stored": collector.stored,
                "refused": collector.refused,
                "waiting": collector.waiting,
            }
        return counters

    def tally(self) -> str:
        passed_over = f"{counted(self._subscriber.passed_over.total, 'message')} passed over"
        if not (collector := self._subscriber.collector):
            return passed_over
        stored = f"{counted(collector.stored, 'line')} stored"
        return f"{stored}, {collector.refused:,} refused by the database, {passed_over}"
