"""`fleet`: every site on a broker."""

import math
import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.support.broker import BrokerOptions, in_option_names, takes_broker
from gateway.cli.support.lifetime import exit_if_stopped_early, run_to_its_end, run_until_stopped
from gateway.cli.support.options import AsJson
from gateway.errors import UsageError

DEFAULT_SPREAD = 50.0
_MILLIVOLTS = 1000


@takes_broker
def fleet(
    broker: BrokerOptions,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="End after this long, and print the result.")
    ] = None,
    as_json: AsJson = False,
    search: Annotated[
        str, typer.Option("--filter", metavar="WORDS", help="Show only rows with these words.")
    ] = "",
    spread: Annotated[
        float, typer.Option(metavar="MV", help="The cell spread that counts as wide.")
    ] = DEFAULT_SPREAD,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve the view as a read-only page.")
    ] = None,
    differs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="List the packs whose settings differ from this export."),
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also compare this setting of a pack's own, or all."),
    ] = None,
    influx: Annotated[
        str | None,
        typer.Option(metavar="WRITE_URL", help="Store readings and events as line protocol."),
    ] = None,
    influx_token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The database's token. Or set BMS_INFLUX_TOKEN."),
    ] = None,
    influx_ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CA of the database's certificate.")
    ] = None,
    share: Annotated[
        str | None, typer.Option(metavar="GROUP", help="Share the storing with other collectors.")
    ] = None,
    client_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Name the collector's session, as a container must."),
    ] = None,
) -> None:
    """Show every site on a broker, worst first, or store their readings."""
    is_service = influx is not None or listen is not None
    if is_service:
        exit_if_stopped_early()
    _check_numbers(seconds, spread)
    _check_names(listen, share, client_id)
    _check_needs("--differs", differs, {"--include": include})
    of_collector: dict[str, object] = {"--share": share, "--client-id": client_id}
    of_database = {"--influx-token-file": influx_token_file, "--influx-ca-file": influx_ca_file}
    _check_needs("--influx", influx, of_collector | of_database)
    if differs and (is_service or search):
        raise UsageError("--differs goes with none of --influx, --listen and --filter.")
    if is_service and as_json and seconds is None:
        raise UsageError("--json needs --seconds here, since --influx and --listen never end.")

    from gateway.cli.support.fleet_view import FleetView, compare_settings
    from gateway.fleet.report import FleetReporter
    from gateway.fleet.service import run_fleet
    from gateway.fleet.subscriber import VIEW_TOPICS, FleetSubscriber, SubscriberOptions
    from gateway.log import configure_logging

    is_on_screen = sys.stdout.isatty() and not as_json and not differs
    # On a screen, the view itself says what is wrong.
    configure_logging("error" if is_on_screen else "info" if is_service else "warning")
    try:
        if differs:
            compare_settings(broker.resolve(), differs, include or [], seconds, as_json=as_json)
            return
        collector = None
        if influx is not None:
            from gateway.fleet.collector import Collector
            from gateway.fleet.influx import Database, read_token

            token = read_token(influx_token_file, os.environ.get("BMS_INFLUX_TOKEN"))
            collector = Collector(Database(influx, token, influx_ca_file))
        prints = is_on_screen or seconds is not None or not is_service
        options = SubscriberOptions(
            broker=broker.resolve(),
            topics=VIEW_TOPICS if prints or listen else (),
            share=share,
            client_id=client_id,
            waits_for_broker=is_service and seconds is None,
            reword=in_option_names,
        )
        subscriber = FleetSubscriber(options, collector)
        reporter = FleetReporter(subscriber, spread / _MILLIVOLTS)
        view = FleetView(subscriber, reporter, search, seconds, as_json=as_json)
        run = run_until_stopped if seconds is None and not as_json else run_to_its_end
        run(run_fleet(subscriber, reporter, view.run if prints else view.idle, listen, search))
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _check_numbers(seconds: float | None, spread: float) -> None:
    if seconds is not None and not 0 <= seconds < math.inf:
        raise UsageError("--seconds must be 0 or more.")
    if not 1 <= spread < math.inf:
        raise UsageError("--spread is in mV, and must be 1 or more.")


def _check_names(listen: str | None, share: str | None, client_id: str | None) -> None:
    from gateway.config.types import host_and_port

    for option, name in ("--share", share), ("--client-id", client_id):
        if name is not None and not re.fullmatch(r"[\w.-]{1,64}", name):
            raise UsageError(f"{option} takes up to 64 letters, digits, dots, - and _.")
    if listen is not None:
        try:
            host_and_port(listen)
        except ValueError as error:
            raise UsageError(f"--listen {error}.") from None


def _check_needs(needed: str, value: object, dependents: dict[str, object]) -> None:
    for option, given in dependents.items():
        if given and value is None:
            raise UsageError(f"{option} needs {needed}.")
