"""How long the BMS waits before it acts, and how often it repeats something."""

from gateway.model.catalogue.entry import Access, Entry, Hazard, Range


def _time(name: str, help_text: str, most: float, unit: str = "s") -> Entry:
    return Entry(name, help_text, unit, Range(0, most))


ENTRIES = (
    _time("cell_overvoltage_delay", "How long a cell may be too high before the trip.", 60),
    _time("cell_undervoltage_delay", "How long a cell may be too low before the trip.", 60),
    _time("pack_overvoltage_delay", "How long the pack may be too high before the trip.", 60),
    _time("pack_undervoltage_delay", "How long the pack may be too low before the trip.", 60),
    _time("charge_overcurrent_delay", "How long a charge overcurrent may last.", 300),
    _time("discharge_overcurrent_delay", "How long a discharge overcurrent may last.", 300),
    Entry(
        "transient_overcurrent_delay",
        "How long a surge may last.",
        "s",
        Range(0, 2),
        capped_by="discharge_overcurrent_delay",
    ),
    Entry(
        "transient_charge_overcurrent_delay",
        "How long a surge of charge may last.",
        "s",
        Range(0, 2),
        capped_by="charge_overcurrent_delay",
    ),
    _time("pulse_time", "How long a pulse of current may last.", 60),
    Entry("overcurrent_release_delay", "The wait before a retry after a trip.", "s", Range(1, 600)),
    _time("current_limiter_delay", "How long the current limiter stays on.", 255, "min"),
    _time("current_limiter_duration", "How long the current limiter stays on.", 6553),
    _time("soft_start_delay", "How long the soft start lasts.", 10),
    _time("precharge_delay", "How long the load is precharged.", 255),
    Entry("precharge_timeout", "Precharging is given up after this.", "s", Range(0.1, 60)),
    _time("shutdown_delay", "The wait at the shutdown voltage before turning off.", 65535),
    _time("sleep_delay", "The idle time before the BMS sleeps.", 100 * 3600),
    _time("standby_shutdown_delay", "The idle time before the BMS turns off.", 255, "h"),
    _time("charge_activation_delay", "How long an empty pack wakes for a charger.", 255, "min"),
    _time("charge_activation_interval", "How often an empty pack wakes for a charger.", 255, "h"),
    _time("charge_activation_count", "How many times an empty pack wakes for a charger.", 255, ""),
    _time("forced_output_delay", "How long an empty pack forces its output on.", 600),
    _time("forced_output_interval", "How often an empty pack forces its output on.", 65535, "min"),
    _time("forced_output_count", "How many times an empty pack forces its output on.", 255, ""),
    Entry("forced_output_enabled", "Whether an empty pack may force its output on."),
    Entry("manual_forced_output_enabled", "Whether the button forces the output on."),
    Entry("automatic_forced_output_enabled", "Whether the output is forced on at intervals."),
    _time("working_log_interval", "The time between log records while at work.", 255, "min"),
    _time("standby_log_interval", "The time between log records while idle.", 255, "min"),
    Entry("automatic_charge_activation_enabled", "Whether an empty pack wakes for a charger."),
    Entry("manual_charge_activation_enabled", "Whether the button wakes an empty pack."),
    Entry("standby_shutdown_enabled", "Whether an idle BMS turns itself off."),
    _time("charge_overcurrent_release_delay", "The wait after a charge overcurrent.", 600),
    _time("discharge_overcurrent_release_delay", "The wait after a discharge overcurrent.", 600),
    _time("short_circuit_release_delay", "The wait before a retry after a short circuit.", 600),
    Entry(
        "short_circuit_delay",
        "How long a short circuit may last.",
        "s",
        Range(0, 1),
        access=Access.MAINTENANCE,
    ),
    _time("absorption_time", "How long a full pack is held at the charge voltage.", 25.5, "h"),
    _time("float_time", "How long it is then held at the float voltage.", 25.5, "h"),
    _time("emergency_duration", "How long the emergency mode lasts.", 255, "min"),
    Entry(
        "smart_sleep_enabled",
        "Whether an idle BMS sleeps, which ends its link to the gateway.",
        hazard=Hazard(position=True),
    ),
)
