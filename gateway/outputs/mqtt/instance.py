"""Our mark on the broker. It shows a second gateway with our id, and an ACL that shuts us out."""

import secrets

# One alone may come from a broker that has gone back to an older copy of its store.
_FOREIGN_MARKS_OF_A_RIVAL = 2


class Claim:
    """Two gateways with one id have one client id, so the broker drops each for the other."""

    def __init__(self, root: str) -> None:
        self.topic = f"{root}/instance"
        self.token = secrets.token_hex(8).encode()
        self.is_made = False
        self.has_come_back = False
        self._foreign_marks = 0

    @property
    def has_rival(self) -> bool:
        return self._foreign_marks >= _FOREIGN_MARKS_OF_A_RIVAL

    def renew(self, found: bytes | None) -> None:
        """Note whose mark the broker held on connecting, before we set ours again."""
        is_foreign = self.is_made and found not in {None, self.token}
        self._foreign_marks = self._foreign_marks + 1 if is_foreign else 0
        self.is_made = True

    def forget_rival(self) -> None:
        self._foreign_marks = 0

    def on_message(self, _topic: str, payload: bytes, _is_replay: bool) -> None:
        self.has_come_back |= payload == self.token
