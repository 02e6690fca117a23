"""`simulate`: one simulated BMS."""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gateway.cli.support.lifetime import run_until_stopped
from gateway.cli.support.options import PROTOCOL_HELP
from gateway.errors import UsageError

if TYPE_CHECKING:
    from gateway.simulation.hosts import Host


def simulate(
    protocol: Annotated[str, typer.Argument(help=PROTOCOL_HELP)],
    tcp: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="PORT", help="Listen on loopback; 0 picks a port."),
    ] = None,
    link: Annotated[Path | None, typer.Option(metavar="PATH", help="A name for the pty.")] = None,
    cells: Annotated[int, typer.Option(help="Cells in series.")] = 16,
    address: Annotated[int | None, typer.Option(help="Its address on the wire.")] = None,
    quirks: Annotated[bool, typer.Option(help="Add the noise and faults of real ones.")] = False,
) -> None:
    """Simulate one BMS on a pty or a loopback TCP port.

    It prints the configuration that reads it.
    """
    from tempfile import TemporaryDirectory

    from gateway import protocols
    from gateway.protocols.base.driver import BusAddress
    from gateway.protocols.base.simulator import SimulatedPack
    from gateway.simulation import devices
    from gateway.simulation.hosts import PtyHost, TcpHost

    family = protocols.family(protocol.strip().lower())
    if address is not None and address not in family.addresses:
        raise UsageError(f"{family.name} has no address {address}.")
    bus_address = None if address is None else BusAddress(address)
    pack = SimulatedPack(cell_count=min(cells, 1000))
    simulators = [devices.simulate(family, pack, bus_address, quirks=quirks)]
    if family.links == ("ble",):
        print(
            f"The gateway reads {family.name} only over Bluetooth. To read this pack, bridge its "
            "port to a Bluetooth peripheral, and configure that as ble.",
            file=sys.stderr,
        )
    keys = {"protocol": family.name} | ({} if address is None else {"address": address})
    with TemporaryDirectory(prefix="bms-gateway-") as folder:
        link = link or Path(folder, family.name)
        host = PtyHost(simulators, link) if tcp is None else TcpHost(simulators, tcp)
        run_until_stopped(_serve(host, dict(keys)))


async def _serve(host: "Host", keys: dict[str, object]) -> None:
    import tomli_w

    try:
        await host.plug_in()
    except OSError as error:
        raise UsageError(f"the simulator cannot be put there: {error.strerror}.") from None
    try:
        print(
            tomli_w.dumps({"devices": {"simulated": keys | host.device_keys}}), end="", flush=True
        )
        print("Simulating; press Ctrl-C to stop.", file=sys.stderr)
        await asyncio.Future()
    finally:
        host.unplug()
