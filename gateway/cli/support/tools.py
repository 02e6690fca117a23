"""Gives a command the tools for the device that the user named, wherever that device is."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from typing import NamedTuple

from gateway.cli.support.broker import in_option_names
from gateway.cli.support.device import Selection
from gateway.config.layout import DeviceSpec
from gateway.control.standalone import StandaloneControl
from gateway.control.tools.client import remote_tools
from gateway.control.tools.local_socket import LocalChannel
from gateway.control.tools.origins import COMMAND_LINE
from gateway.control.tools.pack_tools import PackTools
from gateway.control.tools.pending_plans import PendingPlans
from gateway.control.tools.summaries import DeviceSummary
from gateway.errors import BrokerError, DeviceHeld, UsageError
from gateway.log import configure_logging
from gateway.runtime.locks import SiteLocks

_RESTART = "restart it, so that it reads the changed configuration."


class OpenDevice(NamedTuple):
    tools: PackTools
    device: DeviceSummary


def open_device(
    selection: Selection, device_id: str | None
) -> AbstractAsyncContextManager[OpenDevice]:
    configure_logging("error")
    return (_through_a_broker if selection.is_remote else _on_this_machine)(selection, device_id)


@asynccontextmanager
async def _through_a_broker(
    selection: Selection, device_id: str | None
) -> AsyncIterator[OpenDevice]:
    from gateway.control.tools.broker_channel import BrokerChannel

    async with aclosing(BrokerChannel(*selection.resolve_site())) as channel:
        try:
            device = await remote_tools(channel, device_id).describe()
        except BrokerError as error:
            raise BrokerError(in_option_names(str(error))) from None
        yield OpenDevice(remote_tools(channel, device.id), device)


@asynccontextmanager
async def _on_this_machine(
    selection: Selection, device_id: str | None
) -> AsyncIterator[OpenDevice]:
    device, store, configured = selection.resolve(device_id)
    if channel := await _daemon_that_holds(device):
        _refuse_device_options(selection, device)
        tools = remote_tools(channel, device.id)
        yield OpenDevice(tools, await _describe_as_configured(tools, device))
        return
    async with StandaloneControl(device, store, COMMAND_LINE, configured) as control:
        tools = PackTools(control, PendingPlans())
        yield OpenDevice(tools, await tools.describe())


async def _daemon_that_holds(device: DeviceSpec) -> LocalChannel | None:
    locks = SiteLocks()
    try:
        locks.acquire([[device]])
    except DeviceHeld as held:
        if held.lock_address:
            channel = LocalChannel(held.lock_address)
            return channel if await channel.leads_to_a_daemon() else None
    finally:
        locks.keep_only([])
    return None


def _refuse_device_options(selection: Selection, device: DeviceSpec) -> None:
    if selection.is_by_options:
        raise DeviceHeld(
            f"{device.endpoint.target} is held by another bms-gateway, which is running as the "
            "daemon; to work through it, name its device with -c FILE ID."
        )
    if selection.keys:
        raise UsageError(
            f"{selection.first_option} cannot be used while the gateway is running {device.id}; "
            "set that in its configuration."
        )


async def _describe_as_configured(tools: PackTools, device: DeviceSpec) -> DeviceSummary:
    """The daemon's device of this id, which must be the one that the file describes."""
    try:
        running = await tools.describe()
    except UsageError as error:
        raise DeviceHeld(
            f"{device.endpoint.target} is held by a running gateway, which says: {error} If it is "
            f"this file's, {_RESTART}"
        ) from None
    configured = device.family.name, str(device.endpoint), device.bus_address.address
    if (running.protocol, running.link, running.address) != configured:
        raise DeviceHeld(
            f"the running gateway has another pack as {device.id} ({running.protocol} on "
            f"{running.link}, address {running.address}); {_RESTART}"
        )
    return running
