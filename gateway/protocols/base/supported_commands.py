"""Learns which commands a board supports. One that lacks a command may reject or ignore it."""

import time
from collections import Counter

_ASK_AGAIN_AFTER = 60.0
_TIMEOUTS_UNTIL_UNSUPPORTED = 3


class SupportedCommands:
    """Marks a command as unsupported once it was rejected, or ignored several times."""

    def __init__(self) -> None:
        self.answered: set[int] = set()
        self.silences: Counter[int] = Counter()
        self._lacking_since: dict[int, float] = {}

    def lacks(self, command: int) -> bool:
        since = self._lacking_since.get(command)
        return since is not None and time.monotonic() - since < _ASK_AGAIN_AFTER

    def explains(self, command: int, *, is_rejection: bool) -> bool:
        """Note a failure, and say whether it is because the board lacks the command."""
        if command in self.answered:  # so a reply was lost, or our request arrived damaged
            if is_rejection:
                self.answered.remove(command)
            return False
        if not is_rejection:
            self.silences[command] += 1
        if is_rejection or (
            self.answered and self.silences[command] >= _TIMEOUTS_UNTIL_UNSUPPORTED
        ):
            self._lacking_since[command] = time.monotonic()
        return self.lacks(command)
