"""`scan`: find batteries, and print their configuration."""

import json
import sys
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.support.lifetime import run_to_its_end
from gateway.cli.support.options import AsJson, ConfigFile
from gateway.errors import DeviceError, UsageError, printable
from gateway.links.endpoint import Endpoint

if TYPE_CHECKING:
    from gateway.control.scan.findings import DeviceTable, Findings


def _repeatable(metavar: str, what: str) -> object:
    return typer.Option(metavar=metavar, help=f"Scan this {what}; may be repeated.")


def scan(
    serial: Annotated[list[str] | None, _repeatable("PATH", "serial port")] = None,
    ble: Annotated[bool, typer.Option("--ble", help="Look over Bluetooth.")] = False,
    can: Annotated[list[str] | None, _repeatable("CHANNEL", "CAN interface or stick")] = None,
    tcp: Annotated[list[str] | None, _repeatable("HOST:PORT", "serial converter")] = None,
    adapter: Annotated[str | None, typer.Option(help="The Bluetooth adapter.")] = None,
    can_interface: Annotated[
        str | None, typer.Option(help="Default: slcan for a path, else socketcan.")
    ] = None,
    bitrate: Annotated[
        int | None, typer.Option(min=1, help="The CAN bit rate. Default: 500000 and 250000.")
    ] = None,
    listen_only: Annotated[
        bool, typer.Option("--listen-only", help="Send nothing on a wire or a CAN bus.")
    ] = False,
    config_file: ConfigFile = None,
    as_json: AsJson = False,
) -> None:
    """Find batteries, and print those that the configuration lacks.

    It changes nothing on them, and sends nothing on a bus where it hears an inverter or a master
    pack. With no option it looks over Bluetooth, and asks before it uses any port.
    """
    from gateway.cli.support.scan_config import existing_tables

    existing = {} if as_json else existing_tables(config_file)
    if not (serial or ble or can or tcp):
        (serial, can), ble = _agreed_ports(), True
    named = partial(_endpoint, listen_only=listen_only)
    endpoints = [named("serial", path) for path in serial or ()]
    endpoints += [named("tcp", converter) for converter in tcp or ()]
    endpoints += [named("can", each, via=can_interface, bitrate=bitrate) for each in can or ()]
    endpoints += [named("ble", "", via=adapter)] if ble else []
    everything = _scan(list({endpoint.identity: endpoint for endpoint in endpoints}.values()))
    for findings in everything:
        for note in findings.notes:
            line = note if note.startswith(findings.place) else f"{findings.place}: {note}"
            print(printable(line), file=sys.stderr)
    devices = [device for findings in everything for device in findings.devices]
    if as_json:
        print(json.dumps(devices, indent=1))
    else:
        _print_tables(devices, existing)
    if not devices:
        raise DeviceError("no battery was found.")


def _endpoint(kind: str, target: str, **options: Any) -> Endpoint:
    from gateway.control.scan.endpoints import endpoint_to_scan

    try:
        return endpoint_to_scan(kind, target, **options)
    except UsageError as error:
        key, _, complaint = str(error).partition(" ")
        raise UsageError(f"--{key.replace('_', '-')} {complaint}") from None


def _agreed_ports() -> tuple[list[str], list[str]]:
    """The ports that the user lets us transmit on. An inverter may be on any of them."""
    from gateway.cli.support.terminal import agrees
    from gateway.control.scan.ports import can_interfaces, serial_ports

    def is_agreed(option: str, port: str, description: str = "") -> bool:
        named = f"{port} ({description})" if description else port
        if sys.stdin.isatty():
            return agrees(f"Send battery requests on {named}?", f"add {option} {port}")
        print(printable(f"Not tried: {named}; add {option} {port}"), file=sys.stderr)
        return False

    ports, interfaces = serial_ports(), can_interfaces()
    if not (ports or interfaces):
        print("This machine shows no serial port and no CAN interface.", file=sys.stderr)
    serial = [path for path, words in ports.items() if is_agreed("--serial", path, words)]
    return serial, [name for name in interfaces if is_agreed("--can", name)]


def _scan(endpoints: Sequence[Endpoint]) -> list["Findings"]:
    from rich.progress import Progress, SpinnerColumn, TaskID, TextColumn

    from gateway.cli.support.terminal import console
    from gateway.control.scan.everything import scan_all
    from gateway.control.scan.findings import Findings
    from gateway.log import configure_logging

    def show(task: TaskID, place: str, step: str) -> None:
        progress.update(task, description=(line := printable(f"{place}: {step}")))
        if not terminal.is_terminal and (brief := line.partition(", address")[0]) not in shown:
            shown.add(brief)
            terminal.print(brief)

    configure_logging("error")
    terminal, shown = console(stderr=True), set[str]()
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=terminal, transient=True, disable=not terminal.is_terminal
    ) as progress:
        links = {}
        for endpoint in endpoints:
            place = endpoint.target or "Bluetooth"
            links[endpoint] = Findings(place, partial(show, progress.add_task(place), place))
        run_to_its_end(scan_all(links))
    return list(links.values())


def _print_tables(devices: Sequence["DeviceTable"], existing: dict[str, Any]) -> None:
    """Each table begins with a new line, since the file before it may not end with one."""
    import tomli_w

    from gateway.control.scan.additions import additions

    new = additions(devices, existing)
    for note in new.notes:
        print(printable(note), file=sys.stderr)
    for device_id, device in new.devices.items():
        print("\n" + tomli_w.dumps({"devices": {device_id: device}}), end="")
