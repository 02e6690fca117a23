"""`settings`: show, copy, change and restore a pack's settings."""

import re
from contextlib import ExitStack
from typing import Annotated

import typer

from gateway.cli.support.device import Selection, takes_device
from gateway.cli.support.lifetime import run_to_its_end
from gateway.cli.support.options import AsJson
from gateway.errors import UsageError, suggestion

# How many arguments each action takes.
_ACTIONS = {
    "show": (0,),
    "export": (0, 1),
    "diff": (1,),
    "apply": (1,),
    "set": (2,),
    "backups": (0,),
    "restore": (0, 1),
    "adopt": (0,),
}
_USAGE = (
    "show | export [FILE] | diff FILE | apply FILE | set NAME VALUE | backups | restore [NUMBER]"
    " | adopt"
)


@takes_device
def settings(
    selection: Selection,
    words: Annotated[list[str], typer.Argument(metavar="[ID] ACTION", help=_USAGE)],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    confirm: Annotated[
        str | None, typer.Option(metavar="ID", help="The device's id, to permit maintenance.")
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Also write this value, which belongs to one pack; or all."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show, export, compare, apply or restore a pack's settings, or adopt a new pack."""
    from gateway.cli.support.settings_actions import Actions, Choices
    from gateway.cli.support.tools import open_device

    device_id, action, arguments = _split(words)
    choices = Choices(yes, confirm, frozenset(include or ()), as_json)
    if action == "adopt" and selection.is_by_options:
        raise UsageError("only a configured device remembers its pack; name one with -c FILE ID.")

    async def act() -> None:
        # The stack ends last, since a site of our own gives results even while it stops.
        with ExitStack() as at_the_end:
            async with open_device(selection, device_id) as (tools, device):
                if not device.settings and action != "adopt":
                    raise UsageError(f"{device.protocol} offers no settings.")
                actions = Actions(tools, device, choices)
                at_the_end.callback(actions.show_missing_results)
                await getattr(actions, action)(*arguments)

    run_to_its_end(act())


def _split(words: list[str]) -> tuple[str | None, str, list[str]]:
    if option := next((word for word in words if re.match(r"-[^\d.]", word)), None):
        raise UsageError(f"there is no option {option}; see --help.")
    for device_id, (action, *arguments) in (words[0], words[1:] or [""]), (None, words):
        if len(arguments) in _ACTIONS.get(action, ()):
            return device_id, action, arguments
    if _ACTIONS.keys() & words[:2]:
        raise UsageError(f"the action needs other arguments: {_USAGE}.")
    raw = words[:2][-1]
    raise UsageError(f"there is no action {raw!r}{suggestion(raw, _ACTIONS)}")
