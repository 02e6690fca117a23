"""Output for people. Text from a device is never taken for markup."""

import sys

from rich.console import Console

from gateway.errors import UsageError


def console(*, stderr: bool = False) -> Console:
    terminal = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = max(terminal.width, 160)  # a pipe has no edge to wrap at
    return terminal


def agrees(question: str, otherwise: str) -> bool:
    print(question, end=" [y/N] ", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        print(file=sys.stderr)
        raise UsageError(f"nobody answered; {otherwise}.")
    return answer.strip().lower() in {"y", "yes"}
