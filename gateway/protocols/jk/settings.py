"""JK's writable registers. Left out: the password, and 0xBD, which has no published format."""

from dataclasses import replace

from gateway.model.setting import Proof, Setting
from gateway.model.values import Action, Choice, Coded, Number, Switch, Text, Value
from gateway.protocols.base.fields import text
from gateway.protocols.base.units import CELSIUS, CENTIVOLTS, COUNT, MILLIVOLTS, PERCENT, SECONDS
from gateway.protocols.jk.registers import SIZES, Registers

_CELL = MILLIVOLTS.within(1, 4.5)
_PACK = CENTIVOLTS.within(10, 150)
_AMPERES = Number("A", low=1, high=1000)
_AMPERE_HOURS = Number("Ah", low=1, high=65535, size=4)
_HOT = CELSIUS.within(0, 100)
_COLD = Number("°C", low=-45, high=25, signed=True)
_BYTE = replace(COUNT, size=1)


def _printable(most: int) -> Text:
    # A run of spaces would be read back as one.
    return Text(rf"(?!.*  )[ -~]{{0,{most}}}", f"up to {most} ASCII characters, spaces single")


# Where real boards hold a value outside the vendor's range, the range is widened to admit it.
SETTINGS = (
    Setting("charge", 0xAB, Switch()),
    Setting("discharge", 0xAC, Switch()),
    Setting("balancing", 0x9D, Switch()),
    Setting("pack_overvoltage_protection", 0x8E, _PACK),
    Setting("pack_undervoltage_protection", 0x8F, _PACK),
    Setting("cell_overvoltage_protection", 0x90, _CELL),
    Setting("cell_overvoltage_release", 0x91, _CELL),
    Setting("cell_overvoltage_delay", 0x92, SECONDS.within(1, 60)),
    Setting("cell_undervoltage_protection", 0x93, _CELL),
    Setting("cell_undervoltage_release", 0x94, _CELL),
    Setting("cell_undervoltage_delay", 0x95, SECONDS.within(1, 60)),
    Setting("cell_imbalance_protection", 0x96, MILLIVOLTS.within(0, 1)),
    Setting("discharge_overcurrent_protection", 0x97, _AMPERES),
    Setting("discharge_overcurrent_delay", 0x98, SECONDS.within(1, 300)),
    Setting("charge_overcurrent_protection", 0x99, _AMPERES),
    Setting("charge_overcurrent_delay", 0x9A, SECONDS.within(1, 60)),
    Setting("balancing_start_voltage", 0x9B, MILLIVOLTS.within(2, 4.5)),
    Setting("balancing_start_delta", 0x9C, MILLIVOLTS.within(0.005, 1)),
    Setting("mosfet_overtemperature_protection", 0x9E, _HOT),
    Setting("mosfet_overtemperature_release", 0x9F, _HOT),
    Setting("box_overtemperature_protection", 0xA0, CELSIUS.within(40, 100)),
    Setting("box_overtemperature_release", 0xA1, CELSIUS.within(40, 100)),
    Setting("temperature_imbalance_protection", 0xA2, CELSIUS.within(5, 20)),
    Setting("charge_overtemperature_protection", 0xA3, _HOT),
    Setting("discharge_overtemperature_protection", 0xA4, _HOT),
    Setting("charge_undertemperature_protection", 0xA5, _COLD),
    Setting("charge_undertemperature_release", 0xA6, _COLD),
    Setting("discharge_undertemperature_protection", 0xA7, _COLD),
    Setting("discharge_undertemperature_release", 0xA8, _COLD),
    Setting("cell_count", 0xA9, _BYTE.within(3, 32)),
    Setting("rated_capacity", 0xAA, _AMPERE_HOURS),
    Setting("current_calibration", 0xAD, Number("A", 1000, 0.1, 20)),
    Setting("board_address", 0xAE, _BYTE.within(0, 255)),
    Setting(
        "chemistry",
        0xAF,
        Choice({0: "lfp", 1: "nmc", 2: "lto"}),
        note="Old firmware reports nmc whatever the cells are.",
    ),
    Setting("sleep_delay", 0xB0, SECONDS.within(1, 65535)),
    Setting("low_soc_warning", 0xB1, PERCENT.within(0, 80)),
    Setting("dedicated_charger", 0xB3, Switch()),
    Setting("device_id", 0xB4, _printable(8)),
    Setting("production_date", 0xB5, Text(r"(\d\d(0[1-9]|1[0-2]))?", "YYMM, or a blank")),
    Setting("run_time", 0xB6, Number("min", high=0xFFFFFFFF, size=4), drift=1),
    Setting("current_calibration_running", 0xB8, Switch()),
    Setting(
        "full_capacity",
        0xB9,
        _AMPERE_HOURS,
        learned=True,
        note="Firmware before 10.10 drops the low byte, so it is not published there.",
    ),
    Setting("manufacturer_id", 0xBA, _printable(24)),
    Setting("restart", 0xBB, Action(), proof=Proof.NONE),
    Setting("factory_reset", 0xBC, Action(), proof=Proof.NONE),
    Setting("gps_cutoff_voltage", 0xBE, _CELL, proof=Proof.NONE),
    Setting("gps_restore_voltage", 0xBF, _CELL, proof=Proof.NONE),
)


def decode_settings(registers: Registers) -> dict[str, Value]:
    return {
        setting.name: _decode(setting, registers[setting.at])
        for setting in SETTINGS
        if setting.at in registers
    }


def encode_setting(setting: Setting, value: Value) -> bytes:
    """The register's value, without its id."""
    if isinstance(setting.kind, Coded):
        return setting.kind.encode(value).to_bytes(SIZES[setting.at], signed=_is_signed(setting))
    return str(value).encode().ljust(SIZES[setting.at], b"\0")


def _decode(setting: Setting, raw: bytes) -> Value:
    if isinstance(setting.kind, Coded):
        return setting.kind.decode(int.from_bytes(raw, signed=_is_signed(setting)))
    return text(raw) or ""


def _is_signed(setting: Setting) -> bool:
    return isinstance(setting.kind, Number) and setting.kind.signed
