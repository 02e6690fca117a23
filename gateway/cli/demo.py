"""`demo`: simulated batteries, through the real daemon and a real broker."""

from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.cli.support.lifetime import run_until_stopped

_BANK_SIZE = 3
_PASSWORD_BYTES = 6
_EVERYTHING = ["switches", "settings", "maintenance"]
_SPARE_PROTOCOL = "pace"


def demo(
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Use this broker instead of its own.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
) -> None:
    """Run simulated batteries through the daemon.

    It has one of every wired family, and shows what is published. One more pack is left for the
    page to find.
    """
    from gateway.log import configure_logging

    configure_logging("warning")
    run_until_stopped(_demonstrate(mqtt, seconds))


async def _demonstrate(url: str | None, seconds: float | None) -> None:
    import asyncio
    import secrets
    from tempfile import TemporaryDirectory

    from gateway.cli.support.demo_view import show_published
    from gateway.config import parse_config
    from gateway.daemon import Daemon
    from gateway.simulation.broker import embedded_broker, free_port
    from gateway.simulation.hosts import LOOPBACK

    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bms-gateway-")))
        devices = await _simulate_packs(stack, folder)
        config = parse_config(
            {
                "gateway": {"id": "demo", "state_dir": folder, "save_interval": 5},
                "mqtt": {"url": url or await stack.enter_async_context(embedded_broker())},
                "web": {
                    "listen": f"{LOOPBACK}:{free_port()}",
                    "password": (password := secrets.token_urlsafe(_PASSWORD_BYTES)),
                    "allow": _EVERYTHING,
                    "extra_ports": [await _simulate_spare_pack(stack, folder)],
                },
                "devices": devices,
                "banks": {"house": {"members": list(devices)[:_BANK_SIZE]}},
            }
        )
        print(f"Status page: http://{config.web.listen}/")
        print(f'Password:    {password}  (one pack is left for "Add a battery" to find)')
        print(f"Broker:      {config.mqtt.url}, topics bms/demo/#")
        print("Press Ctrl-C to stop.\n", flush=True)
        parts = [
            asyncio.create_task(part) for part in (show_published(config), Daemon(config).run())
        ]
        try:
            ended, _ = await asyncio.wait(parts, timeout=seconds, return_when="FIRST_COMPLETED")
            for part in ended:
                part.result()
        finally:
            for part in parts:
                part.cancel()
            await asyncio.wait(parts)


async def _simulate_packs(stack: AsyncExitStack, folder: Path) -> dict[str, Any]:
    from gateway import protocols
    from gateway.protocols.base.simulator import SimulatedPack
    from gateway.simulation.devices import simulate
    from gateway.simulation.hosts import PtyHost

    devices = {}
    for seed, family in enumerate(protocols.families()):
        if family.links == ("ble",) or not (kind := family.simulator()):
            continue
        cells, capacity, device_id = kind.demo_pack
        device_id = device_id or family.name
        pack = SimulatedPack(cells, capacity, capacity * (0.55 + seed / 40), seed=seed)
        simulator = simulate(family, pack, quirks=True)
        host = await stack.enter_async_context(PtyHost([simulator], folder / device_id))
        writable = {"chemistry": "lfp", "allow": _EVERYTHING}
        devices[device_id] = {"protocol": family.name} | writable | host.device_keys
    return devices


async def _simulate_spare_pack(stack: AsyncExitStack, folder: Path) -> str:
    """A pack that is not configured. Returns its port."""
    from gateway import protocols
    from gateway.simulation.devices import simulate
    from gateway.simulation.hosts import PtyHost

    simulator = simulate(protocols.family(_SPARE_PROTOCOL), quirks=True)
    host = await stack.enter_async_context(PtyHost([simulator], folder / "simulated-adapter"))
    return str(host.link)
