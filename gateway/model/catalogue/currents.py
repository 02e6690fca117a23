"""Limits on the current, and the current limiter."""

from dataclasses import replace

from gateway.model.catalogue.entry import Access, Entry, Hazard, LiveValue, Range
from gateway.model.catalogue.thresholds import protection_switch, upper_limit
from gateway.model.reading import Reading


def _charging(reading: Reading) -> float | None:
    return reading.current


def _discharging(reading: Reading) -> float | None:
    return None if reading.current is None else -reading.current


def _either_way(reading: Reading) -> float | None:
    return None if reading.current is None else abs(reading.current)


def _trip(name: str, help_text: str, live: LiveValue = _discharging) -> Entry:
    return Entry(
        f"{name}_protection",
        help_text,
        "A",
        Range(1, 6000),
        access=Access.MAINTENANCE,
        cuts_off_above=live,
    )


def _precharge(name: str, help_text: str) -> Entry:
    return Entry(
        f"precharge_{name}_level", help_text, "%", Range(0, 100), access=Access.MAINTENANCE
    )


ENTRIES = (
    *upper_limit(_trip("charge_overcurrent", "Charging stops above this current.", _charging)),
    *upper_limit(_trip("discharge_overcurrent", "Discharge stops above this current.")),
    _trip("overcurrent", "The BMS trips above this current.", _either_way),
    replace(
        _trip("transient_overcurrent", "Discharge stops on a surge above this current."),
        floored_by="discharge_overcurrent_protection",
    ),
    replace(
        _trip("transient_charge_overcurrent", "Charging stops on a surge above this.", _charging),
        floored_by="charge_overcurrent_protection",
    ),
    _trip("short_circuit", "A current above this counts as a short circuit."),
    Entry(
        "charge_current_limit",
        "The inverter is told to charge at no more than this.",
        "A",
        Range(0, 6000),
        capped_by="charge_overcurrent_protection",
    ),
    Entry(
        "discharge_current_limit",
        "The inverter is told to draw no more than this.",
        "A",
        Range(1, 6000),
        capped_by="discharge_overcurrent_protection",
        cuts_off_above=_discharging,
    ),
    Entry(
        "pulse_current",
        "The current of a pulse that the BMS lets pass.",
        "A",
        Range(1, 6000),
        access=Access.MAINTENANCE,
    ),
    Entry("float_lock_current", "Float charging is locked below this current.", "A", Range(0, 65)),
    Entry("overcurrent_release_count", "Retries before a trip locks out.", "", Range(0, 255)),
    protection_switch("transient_overcurrent_protection_enabled", "Whether a surge trips."),
    protection_switch("transient_overcurrent_lockout_enabled", "Whether repeated surges lock out."),
    protection_switch(
        "transient_charge_overcurrent_protection_enabled", "Whether a surge of charge trips."
    ),
    protection_switch(
        "transient_charge_overcurrent_lockout_enabled", "Whether such surges lock out."
    ),
    protection_switch("short_circuit_protection_enabled", "Whether a short circuit trips."),
    protection_switch("short_circuit_lockout_enabled", "Whether repeated shorts lock out."),
    protection_switch("secondary_trip_protection_enabled", "Whether a fault trips the breaker."),
    Entry("active_current_limit_enabled", "Whether charging always passes the current limiter."),
    Entry("passive_current_limit_enabled", "Whether an overcurrent turns the limiter on."),
    Entry("current_limiter_start", "The limiter starts above this current.", "A", Range(1, 600)),
    Entry("current_limiter_gear", "Whether the limiter passes its high or its low current."),
    Entry("single_pack_1c_charging_enabled", "Whether a pack on its own may charge at 1 C."),
    Entry("soft_start_enabled", "Whether the load is precharged before discharge starts."),
    _precharge("short_circuit", "The level by which precharging judges a short circuit."),
    _precharge("done", "The level at which precharging is complete."),
    _precharge("fault", "The level by which precharging judges a faulty load."),
    Entry("dedicated_charger", "Whether only the maker's own charger may charge."),
    protection_switch("discharge_overcurrent_2_enabled", "Whether the second, faster limit trips."),
    protection_switch("discharge_overcurrent_3_enabled", "Whether the third, fastest limit trips."),
    Entry(
        "current_limiter_disabled",
        "Turns off the limiter between parallel packs.",
        hazard=Hazard(position=True),
    ),
)
