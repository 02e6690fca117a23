"""TOPBMS commands, and where the broadcast shows each one's value."""

from dataclasses import dataclass
from typing import cast

from gateway.model import Reading
from gateway.model.setting import Proof, Setting
from gateway.model.values import Action, Coded, Number, Switch, Value
from gateway.protocols.base.units import CELSIUS, CENTIVOLTS, COUNT, SECONDS
from gateway.protocols.topbms.groups import MAX_CELLS, Groups


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored(Setting):
    """`at` is the command's code."""

    shown: tuple[int, int]
    """The group, and the place in it: words 0 to 2, or 3 for the last byte."""


_CELL = CENTIVOLTS.within(1, 5)
_ON_OFF = Switch(on=1, off=2)
_WARM = CELSIUS.within(0, 100)

STORED = (
    Stored("cell_undervoltage_protection", 0x01, _CELL, shown=(0x01, 0)),
    Stored("overcurrent_protection", 0x02, Number("A", 10, 1, 6000), shown=(0x01, 1)),
    Stored("rated_capacity", 0x03, Number("Ah", 10, 0.1, 6553.5), shown=(0x01, 2)),
    Stored("cell_count", 0x04, COUNT.within(4, MAX_CELLS), shown=(0x02, 0)),
    Stored("cell_overvoltage_protection", 0x05, _CELL, shown=(0x02, 1)),
    Stored("cell_overtemperature_protection", 0x06, Number("°C", 10, 0, 100), shown=(0x02, 2)),
    Stored("cell_overvoltage_release", 0x0A, _CELL, shown=(0x05, 0)),
    Stored("cell_undervoltage_release", 0x0B, _CELL, shown=(0x05, 1)),
    Stored("channel_on_at_power_up", 0x0C, _ON_OFF, shown=(0x54, 3)),
    Stored("display", 0x0D, _ON_OFF, shown=(0x52, 3)),
    Stored("shutdown_voltage", 0x0E, _CELL, shown=(0x50, 0)),
    Stored("shutdown_delay", 0x0F, SECONDS, shown=(0x50, 1)),
    Stored("balancing_start_voltage", 0x11, _CELL, shown=(0x06, 2)),
    Stored("auto_capacity_reset", 0x15, _ON_OFF, shown=(0x53, 1)),
    Stored("precharge_delay", 0x16, SECONDS, shown=(0x52, 2)),
    Stored("cell_imbalance_protection", 0x17, CENTIVOLTS.within(0, 5), shown=(0x53, 0)),
    Stored("cell_undertemperature_protection", 0x18, Number("°C", -1, -100, 0), shown=(0x53, 2)),
    Stored("current_sensor_type", 0x19, COUNT.within(1, 3), shown=(0x54, 0)),
    Stored("fan_start_temperature", 0x1A, _WARM, shown=(0x54, 1)),
    Stored("heater_start_temperature", 0x1B, _WARM, shown=(0x54, 2)),
)
SETTINGS = (
    Setting(
        "channel",
        0x07,
        _ON_OFF,
        proof=Proof.CONDUCTION,
        blind=False,
        note="The whole pack. Its polarity is disputed, so it is sent only to change the state.",
    ),
    Setting(
        "balancing",
        0x08,
        Switch(on=2, off=1),
        proof=Proof.ACTIVITY,
        note="The unit shows only whether it is balancing now.",
    ),
    *STORED,
    Setting("used_capacity", 0x14, Number("Ah", high=6553, rounds=True), drift=0.3),
    Setting("clear_used_capacity", 0x09, Action(), proof=Proof.EFFECT),
    Setting("clear_lifetime_discharge", 0x12, Action(), proof=Proof.EFFECT),
    Setting("clear_protection_log", 0x13, Action(), proof=Proof.EFFECT),
)


def decode_settings(groups: Groups) -> dict[str, Value]:
    """Those of the settings that these groups show."""
    settings = {
        setting.name: cast("Coded", setting.kind).decode(groups[setting.shown[0]][setting.shown[1]])
        for setting in STORED
        if setting.shown[0] in groups
    }
    if 0x04 in groups:  # written in whole ampere-hours and shown in tenths
        settings["used_capacity"] = groups[0x04][0] / 10
    return settings


def decode_effects(reading: Reading) -> dict[str, Value]:
    """What the broadcast shows of the commands that store no value."""
    extra = reading.extra
    return {
        "channel": extra["channel_enabled"],
        "balancing": bool(reading.balancing),
        "clear_used_capacity": extra["used_capacity"] <= 0.1,
        "clear_lifetime_discharge": extra.get("lifetime_discharge") == 0,
        "clear_protection_log": extra.get("last_protection") == "none",
    }
