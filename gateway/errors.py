"""Failures that we expect. Each message is written for the user; anything else is a bug."""

from collections.abc import Iterable, Mapping
from enum import StrEnum, auto


class GatewayError(Exception):
    """The base of all expected failures."""


class UsageError(GatewayError):
    """The configuration, an argument or a file is wrong, and only the user can mend it."""


class InvalidFields(UsageError):
    """What is wrong with a form, as a sentence for each field. `""` stands for the whole form."""

    def __init__(self, problems: Mapping[str, str]) -> None:
        super().__init__(" ".join(problems.values()))
        self.problems = problems


class LinkError(GatewayError):
    """A port, socket or radio link cannot be opened, or was lost."""


class DeviceHeld(LinkError):
    """Another process holds the device."""

    def __init__(self, message: str, lock_address: str | None = None) -> None:
        super().__init__(message)
        self.lock_address = lock_address
        """The socket of the lock, if the holder is a bms-gateway."""


class DeviceError(GatewayError):
    """The link works, but the BMS did not give what was asked for."""


class NoReplyCause(StrEnum):
    """What came instead of a reply, and what to try. The more specific causes come last."""

    NOTHING = "no bytes came back; check the wiring and the address, and that the BMS is awake"
    ECHO = "only the echo of our own request came back; check the wiring and the address"
    NOISE = "bytes came that make no frame; check the baud rate, the protocol and the A/B wires"
    OTHERS = "only other devices' frames came; check the address"


class NoReply(DeviceError):
    """No valid reply came in time."""

    def __init__(self, cause: NoReplyCause, words: str | None = None) -> None:
        super().__init__(words or f"the BMS did not answer: {cause}")
        self.cause = cause


class Declined(DeviceError):
    """The BMS answered with an error."""


class SendingBlocked(DeviceError):
    """A frame was not sent, because another device depends on the bus."""


class FrameError(DeviceError):
    """A frame is corrupt, or its contents do not add up."""


class OtherProtocol(FrameError):
    """An intact frame came in another protocol than the one that was expected."""

    def __init__(self, message: str, protocols: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.protocols = tuple(protocols)
        """Those that may read it. Empty for a dialect that the gateway lacks."""


class Reason(StrEnum):
    """Why a command was refused. A front end goes by this code, never by the message."""

    INVALID = auto()
    NOT_ALLOWED = auto()
    NEEDS_CONFIRMATION = auto()
    UNSAFE = auto()
    UNAVAILABLE = auto()
    WRONG_PACK = auto()


class Refused(GatewayError):
    """A command was stopped before anything was written."""

    def __init__(self, message: str, reason: Reason = Reason.INVALID) -> None:
        super().__init__(message)
        self.reason = reason


class StoreError(GatewayError):
    """The state file cannot be read or written."""


class BrokerError(GatewayError):
    """The MQTT broker cannot be reached, or the connection to it ended."""


# Python calls these unprintable: the joiners of emoji and of some scripts, and special spaces.
_PART_OF_WORDS = frozenset("\u200c\u200d\u00a0\u202f\u3000")


def printable(words: object) -> str:
    """The text with control characters escaped, so that it cannot forge a log line."""
    return "".join(
        c if c.isprintable() or c in _PART_OF_WORDS else repr(c)[1:-1] for c in str(words)
    )


def unresolved(host: str) -> str:
    """Says that a host name was not found, and what to do if it is an mDNS name."""
    message = f"the host name {host} cannot be resolved"
    if not host.lower().rstrip(".").endswith(".local"):
        return message
    return (
        f"{message}; a .local name needs mDNS, which a container lacks, so use the IP address, "
        "or name the host under extra_hosts in compose.yaml"
    )


def suggestion(wrong: str, right: Iterable[str]) -> str:
    """The end of a sentence that offers the nearest right word, or else all of a short list."""
    from difflib import get_close_matches

    words = list(right)
    if nearest := get_close_matches(wrong[:100].lower(), words, n=1):
        return f"; did you mean {nearest[0]}?"
    return f"; use one of {', '.join(words)}." if 0 < len(words) <= 24 else "."
