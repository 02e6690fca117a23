"""The origin of the command line's commands."""

from gateway.errors import Reason
from gateway.model.command import Origin

COMMAND_LINE = Origin("command line", {Reason.NEEDS_CONFIRMATION: "add --confirm {device}"})
