"""Logging to stderr, for a terminal, the journal or a JSON collector."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gateway.errors import printable


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    if module in sys.modules:
        yield
        return
    sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[module]


# structlog imports Rich whenever it can, which costs the daemon 4 MiB for nothing.
with _hidden("rich"):
    import structlog

if TYPE_CHECKING:
    from structlog.typing import EventDict, WrappedLogger

REMIND_EVERY = 600.0
_SYSLOG_PRIORITY = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}

log: structlog.stdlib.BoundLogger = structlog.get_logger("gateway")


def configure_logging(level: str = "info", *, as_json: bool = False) -> None:
    """Send our records and the libraries' through one formatter."""
    journal = _stderr_is_journal()
    processors: list[Any] = [
        structlog.stdlib.ProcessorFormatter.remove_processors_meta,
        structlog.processors.add_log_level,
        structlog.processors.format_exc_info,
    ]
    if as_json or not journal:
        processors.append(structlog.processors.TimeStamper(fmt="iso", key="time"))
    processors.append(structlog.processors.JSONRenderer() if as_json else _render_line)
    handler = logging.StreamHandler()
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(processors=processors))
    # Libraries repeat what we report ourselves, and at debug level they print raw frames.
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("can").setLevel(logging.CRITICAL)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    logging.getLogger("gateway").setLevel(level.upper())
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )


def _stderr_is_journal() -> bool:
    """Children of a service inherit JOURNAL_STREAM, so it counts only if it names our stderr."""
    if not (stream := os.environ.get("JOURNAL_STREAM")):
        return False
    status = os.fstat(2)
    return stream == f"{status.st_dev}:{status.st_ino}"


def _render_line(_logger: "WrappedLogger", _method: str, event: "EventDict") -> str:
    level, stamp = event.pop("level"), event.pop("time", None)
    traceback = event.pop("exception", None)
    words = [str(event.pop("event")), *(f"{key}={value}" for key, value in event.items())]
    text = printable(" ".join(words))
    prefix = f"{stamp[:23]}Z {level:<7} " if stamp else f"<{_SYSLOG_PRIORITY[level]}>"
    return f"{prefix}{text}\n{traceback}" if traceback else prefix + text


class FaultLog:
    """Logs a lasting fault once, then a reminder now and then, then its end."""

    def __init__(self, **context: str) -> None:
        self._context = context
        self._logged_at: dict[str, float] = {}
        self._end_untold = False

    def report(self, fault: str, *, kind: str = "", bug: BaseException | None = None) -> None:
        """Log a fault, unless one of the same `kind` was logged recently."""
        kind = kind or fault
        now = time.monotonic()
        # Remembering past a recovery keeps a flapping fault to one line as well.
        self._logged_at = {f: at for f, at in self._logged_at.items() if now - at < REMIND_EVERY}
        if kind in self._logged_at or len(self._logged_at) >= 8:
            return
        self._logged_at[kind] = now
        self._end_untold = True
        if bug:
            log.error(fault, exc_info=bug, **self._context)
        else:
            log.warning(fault, **self._context)

    def ended(self, message: str) -> None:
        if self._end_untold:
            self._end_untold = False
            log.info(message, **self._context)
