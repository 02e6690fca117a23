"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.protocols import PROTOCOLS

PROTOCOL_HELP = f"One of {', '.join(PROTOCOLS)}."

ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The configuration. Default: ./gateway.toml, then /etc/bms-gateway/gateway.toml.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
