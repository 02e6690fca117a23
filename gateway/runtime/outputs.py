"""Tells every output, so that a bug in one stops neither the others nor a poll."""

from collections.abc import Callable

from gateway.log import FaultLog
from gateway.model.battery import Output


class Audience:
    def __init__(self) -> None:
        self.outputs: list[Output] = []
        self._faults = FaultLog()

    def tell(self, news: Callable[[Output], None]) -> None:
        for output in self.outputs:
            try:
                news(output)
            except Exception as bug:  # noqa: BLE001 - logged with its traceback
                self._faults.report(f"a bug in the {type(output).__name__} output", bug=bug)
