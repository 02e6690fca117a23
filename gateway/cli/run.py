"""`run`: the daemon."""

import gc
import os
from contextlib import ExitStack
from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.support.lifetime import exit_if_stopped_early, run_until_stopped
from gateway.cli.support.options import ConfigFile


class LogLevel(StrEnum):
    DEBUG = auto()
    INFO = auto()
    WARNING = auto()
    ERROR = auto()


def _for_the_app(variable: str) -> object:
    """An option that only the Home Assistant app's `config.yaml` sets."""
    return typer.Option(envvar=variable, hidden=True)


def run(
    config_file: ConfigFile = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the raw traffic, for decode.")
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="BMS_LOG_LEVEL", case_sensitive=False)
    ] = LogLevel.INFO,
    log_json: Annotated[
        bool, typer.Option("--log-json", envvar="BMS_LOG_JSON", help="Log one JSON object a line.")
    ] = False,
    app_options: Annotated[Path | None, _for_the_app("BMS_APP_OPTIONS")] = None,
    app_folder: Annotated[Path, _for_the_app("BMS_APP_FOLDER")] = Path(),
    app_supervisor: Annotated[str | None, _for_the_app("BMS_APP_SUPERVISOR")] = None,
) -> None:
    """Read the batteries, publish to MQTT and take commands."""
    exit_if_stopped_early()
    from gateway.config.loading import load_own_config
    from gateway.daemon import Daemon
    from gateway.log import configure_logging

    configure_logging(log_level, as_json=log_json)
    locate_broker = None
    if app_options:
        from gateway.config.app_options import load_app_options
        from gateway.daemon.supervisor import Supervisor

        app = load_app_options(app_options, app_folder)
        configure_logging(app.log_level or log_level, as_json=log_json)
        config = app.config
        if app_supervisor and not app.has_own_broker:
            token = os.environ.get("SUPERVISOR_TOKEN", "")
            locate_broker = Supervisor(app_supervisor, token, config.mqtt).locate_broker
    else:
        config = load_own_config(config_file)
    with ExitStack() as stack:
        tap = None
        if record:
            from gateway.traffic.recording import Recorder

            tap = stack.enter_context(Recorder(record)).tap
        daemon = Daemon(config, tap, locate_broker)
        gc.collect()
        gc.freeze()  # what exists now lives for good, so no collection need look at it again
        run_until_stopped(daemon.run())
