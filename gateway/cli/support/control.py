"""Gives a command its `Control` of the device that the user named."""

from gateway.cli.support.device import Selection
from gateway.control.standalone import StandaloneControl
from gateway.errors import Reason
from gateway.model.command import Origin

COMMAND_LINE = Origin("command line", {Reason.NEEDS_CONFIRMATION: "add --confirm {device}"})


def open_control(selection: Selection, device_id: str | None) -> StandaloneControl:
    device, store, configured = selection.resolve(device_id)
    return StandaloneControl(device, store, COMMAND_LINE, configured)
