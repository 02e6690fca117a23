"""Withholds readings that cannot be true, and has surprising ones confirmed.

Theory of operation. A right checksum does not make a value true, so each reading is one of these:

1. Misread: its voltage, its current or most of its cells are impossible. It is never published.
2. Impossible in part, such as in one cell or one probe. One such reading is withheld. From the
   second in a row on, they are published with `None` in that place.
3. Surprising beside the last published reading. It is published if a new alarm came with it.
   Otherwise it is withheld, and the next reading is published if it agrees with either of the two.
4. Sound. It is published.

So whatever is real and lasts is late by one reading, and the poller asks for that one at once.
"""

from gateway.log import FaultLog, log
from gateway.model import Reading
from gateway.model.battery import Health
from gateway.runtime.readings.doubt import Doubt
from gateway.runtime.readings.impossible import (
    blank_impossible_values,
    has_impossible_value,
    why_misread,
)
from gateway.runtime.readings.surprises import CONDITIONS, Surprise, surprises


class PlausibilityCheck:
    """The stage that judges one battery's readings by their values."""

    def __init__(self, battery_id: str, health: Health) -> None:
        self._battery_id = battery_id
        self._health = health
        self._published: Reading | None = None
        self._soc: float | None = None
        self._unconfirmed: tuple[Reading, list[Surprise]] | None = None
        self._had_impossible_part = False
        self._faults = FaultLog(device=battery_id)

    def doubt_about(self, reading: Reading) -> Doubt | None:
        """Why the reading is withheld, or `None` if it may be published as it now is."""
        if doubt := self._judge(reading):
            self._health.implausible += 1
            log.debug(doubt.message, device=self._battery_id)
            return doubt
        self._published, self._unconfirmed = reading, None
        if reading.soc is not None:
            self._soc = reading.soc
        return None

    def _judge(self, reading: Reading) -> Doubt | None:
        blanked = None
        if has_impossible_value(reading):
            if fault := why_misread(reading):
                self._unconfirmed = None
                return _impossible(fault)
            blanked = ", ".join(blank_impossible_values(reading))
        is_lasting, self._had_impossible_part = self._had_impossible_part, bool(blanked)
        found = surprises(reading, self._published, self._soc)
        if blanked and not is_lasting:
            self._unconfirmed = reading, found
            return _impossible(blanked)
        if found and not (self._has_new_alarm(reading) or self._is_confirmed(reading, found)):
            self._unconfirmed = reading, found
            message = f"its readings are withheld until two agree: {', '.join(found)}"
            return Doubt("surprising", message)
        if blanked:
            message = f"null is published for what cannot be true: {blanked}; check the sense wires"
            self._faults.report(message, kind="blanked")
        return None

    def _has_new_alarm(self, reading: Reading) -> bool:
        standing = (self._published and self._published.alarms) or ()
        return any(alarm not in standing for alarm in reading.alarms or ())

    def _is_confirmed(self, reading: Reading, found: list[Surprise]) -> bool:
        """Whether the withheld reading before this one had the same surprises.

        Two leaps confirm each other only if they end near each other.
        """
        if not self._unconfirmed:
            return False
        earlier, found_earlier = self._unconfirmed
        steps_since = set(surprises(reading, earlier, earlier.soc)) - CONDITIONS
        return set(found) <= set(found_earlier) - steps_since


def _impossible(fault: str) -> Doubt:
    advice = "check that protocol and model are right for this BMS"
    return Doubt("impossible", f"its readings cannot be true, since {fault}; {advice}")
