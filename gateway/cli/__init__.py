"""The command line. Each command is one file, and imports what it needs only when it runs."""

import io
import sys
from typing import Annotated

import typer

from gateway import __version__
from gateway.cli import (
    check,
    decode,
    demo,
    fleet,
    history,
    incidents,
    read,
    run,
    scan,
    settings,
    simulate,
)
from gateway.errors import GatewayError, UsageError, printable

app = typer.Typer(
    help="Battery management systems on MQTT and in Home Assistant, with verified writes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, passwords among them
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(run.run, check.check, demo.demo, simulate.simulate, scan.scan),
    *(read.read, settings.settings, history.history, incidents.incidents),
    *(decode.decode, fleet.fleet),
):
    # Or a value below zero would be taken for an option.
    app.command(context_settings={"ignore_unknown_options": command is settings.settings})(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bms-gateway {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack some of our characters
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="bms-gateway")
    except GatewayError as error:
        print(f"bms-gateway: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
