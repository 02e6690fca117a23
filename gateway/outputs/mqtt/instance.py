"""Detects a second gateway with our id, and an ACL that drops our messages."""

import secrets

# One alone may come from a broker that has gone back to an older copy of its store.
_FOREIGN_TOKENS_OF_A_DUPLICATE = 2


class InstanceCheck:
    """A random token, retained on the `instance` topic.

    Two gateways with one id have one client id, so the broker disconnects each for the other, and
    each then finds the other's token. A token that never comes back shows a wrong ACL.
    """

    def __init__(self, root: str) -> None:
        self.topic = f"{root}/instance"
        self.token = secrets.token_hex(8).encode()
        self.has_connected = False
        self.token_was_echoed = False
        self._foreign_tokens = 0

    @property
    def has_duplicate(self) -> bool:
        return self._foreign_tokens >= _FOREIGN_TOKENS_OF_A_DUPLICATE

    def renew(self, found: bytes | None) -> None:
        """Note whose token the broker held on connecting, before ours replaces it."""
        is_foreign = self.has_connected and found not in {None, self.token}
        self._foreign_tokens = self._foreign_tokens + 1 if is_foreign else 0
        self.has_connected = True

    def forget_duplicate(self) -> None:
        self._foreign_tokens = 0

    def on_message(self, _topic: str, payload: bytes, _is_replay: bool) -> None:
        self.token_was_echoed |= payload == self.token
