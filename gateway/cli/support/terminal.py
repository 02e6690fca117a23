"""Output for people. Text from a user or a device is never taken for markup or a control code."""

import sys
from collections.abc import Iterable

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment

from gateway.errors import UsageError, printable

# One character for one, so that tables stay in line.
_CONTROL_CHARACTERS = {
    code: "\N{REPLACEMENT CHARACTER}"
    for code in (*range(0x20), *range(0x7F, 0xA0))
    if chr(code) != "\n"
}


class _SafeConsole(Console):
    """Replaces the control characters in all text. Rich itself lets escape sequences through."""

    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for text, style, control in super().render(renderable, options):
            yield Segment(text if control else text.translate(_CONTROL_CHARACTERS), style, control)


def console(*, stderr: bool = False) -> Console:
    terminal = _SafeConsole(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not terminal.is_terminal:
        terminal.width = max(terminal.width, 160)  # a pipe has no edge to wrap at
    return terminal


def agrees(question: str, otherwise: str) -> bool:
    lines = map(printable, question.split("\n"))
    print("\n".join(lines), end=" [y/N] ", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        print(file=sys.stderr)
        raise UsageError(f"nobody answered; {otherwise}.")
    return answer.strip().lower() in {"y", "yes"}
