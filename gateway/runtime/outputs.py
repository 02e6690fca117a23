"""The list of outputs."""

from collections.abc import Callable

from gateway.log import FaultLog
from gateway.model.battery import Output


class Outputs:
    """Notifies each output in turn. A bug in one stops neither the others nor a poll."""

    def __init__(self) -> None:
        self.members: list[Output] = []
        self._faults = FaultLog()

    def notify(self, call: Callable[[Output], None]) -> None:
        for output in tuple(self.members):  # an output may add or remove one
            try:
                call(output)
            except Exception as bug:  # noqa: BLE001 - logged with its traceback
                self._faults.report(f"a bug in the {type(output).__name__} output", bug=bug)
