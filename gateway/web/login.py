"""The page's password, who has given it, and how often it may be guessed."""

import hashlib
import math
import secrets
import time
from collections import deque
from dataclasses import dataclass, field

from gateway.log import FaultLog

SESSION_LIFETIME = 30 * 86400
MAX_SESSIONS = 64
FAILURE_WINDOW = 60.0
MAX_FAILURES_BY_ONE = 5
MAX_FAILURES_BY_ALL = 30


@dataclass(frozen=True)
class LoginSession:
    """One browser that is logged in."""

    cookie: str = field(default_factory=secrets.token_urlsafe)
    token: str = field(default_factory=secrets.token_urlsafe)
    """Goes with each change. Another site can have the browser send the cookie, but not this."""
    started_at: float = field(default_factory=time.monotonic)


class Logins:
    """Checks passwords, and keeps the sessions in memory, so a restart ends them all."""

    def __init__(self, password: str) -> None:
        self._password = password
        self._sessions: dict[str, LoginSession] = {}
        self._failures: deque[tuple[float, str]] = deque()
        self._faults = FaultLog()

    def wait_for(self, peer: str) -> int:
        """The seconds until this address may try a password again.

        There is a limit for all addresses together too, since one machine can have many.
        """
        now = time.monotonic()
        while self._failures and now - self._failures[0][0] >= FAILURE_WINDOW:
            self._failures.popleft()
        own = [at for at, address in self._failures if address == peer]
        if len(own) >= MAX_FAILURES_BY_ONE:
            return math.ceil(own[0] + FAILURE_WINDOW - now)
        if len(self._failures) >= MAX_FAILURES_BY_ALL:
            return math.ceil(self._failures[0][0] + FAILURE_WINDOW - now)
        return 0

    def log_in(self, peer: str, password: str) -> LoginSession | None:
        if not is_same_secret(password, self._password):
            self._failures.append((time.monotonic(), peer))
            self._faults.report(f"{peer} gave a wrong password for the page")
            return None
        if len(self._sessions) >= MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        session = LoginSession()
        self._sessions[session.cookie] = session
        return session

    def session_of(self, cookie: str) -> LoginSession | None:
        session = self._sessions.get(cookie)
        if session and time.monotonic() - session.started_at < SESSION_LIFETIME:
            return session
        return None

    def log_out(self, session: LoginSession) -> None:
        self._sessions.pop(session.cookie, None)


def is_same_secret(given: str, secret: str) -> bool:
    """Compares in a time that tells nothing of the secret, not even its length."""
    first, second = (
        hashlib.sha256(each.encode(errors="surrogatepass")).digest() for each in (given, secret)
    )
    return secrets.compare_digest(first, second)
