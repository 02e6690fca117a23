"""The pack's capacity, its state of charge and its cycle count."""

from gateway.model.catalogue.entry import ChemistryRange, Entry, Range
from gateway.model.catalogue.thresholds import protection_switch

_SIZE = Range(0.1, 65535)
_CAPACITY = Range(0, 65535)
_PERCENT = Range(0, 100)

ENTRIES = (
    Entry("rated_capacity", "The capacity on the cells' label.", "Ah", _SIZE),
    Entry("full_capacity", "What the pack holds when it is full.", "Ah", _SIZE),
    Entry(
        "remaining_capacity",
        "The charge that is left.",
        "Ah",
        _CAPACITY,
        own=True,
        at_most=("full_capacity",),
        capped_by="rated_capacity",
    ),
    Entry(
        "used_capacity",
        "The charge drawn since the pack was full.",
        "Ah",
        _CAPACITY,
        own=True,
        capped_by="rated_capacity",
    ),
    Entry(
        "full_charge_voltage",
        "The pack counts as full above this, once the current has fallen.",
        "V",
        ChemistryRange.PACK,
        capped_by="pack_overvoltage_protection",
    ),
    Entry("full_charge_current", "The pack counts as full below this current.", "A", Range(0, 60)),
    Entry("auto_capacity_reset", "Whether a full charge clears the used capacity."),
    Entry("cycles", "The count of charge cycles.", "", Range(0, 65535), own=True),
    Entry("cycle_threshold", "The discharge that counts as one cycle.", "%", Range(1, 100)),
    Entry(
        "low_soc_warning",
        "The BMS warns below this state of charge.",
        "%",
        _PERCENT,
        floored_by="low_soc_protection",
    ),
    Entry(
        "low_soc_protection",
        "Discharge stops below this state of charge.",
        "%",
        _PERCENT,
        cuts_off_below=lambda reading: reading.soc,
    ),
    Entry(
        "low_soc_warning_release",
        "The low SOC warning ends above this.",
        "%",
        _PERCENT,
        at_least=("low_soc_warning",),
    ),
    Entry(
        "low_soc_release",
        "The low SOC protection ends above this.",
        "%",
        _PERCENT,
        at_least=("low_soc_protection",),
    ),
    Entry("low_soc_warning_enabled", "Whether the BMS warns of a low state of charge."),
    protection_switch("low_soc_protection_enabled", "Whether a low state of charge trips."),
    Entry(
        "top_up_soc",
        "A full pack is charged again below this.",
        "%",
        _PERCENT,
        at_least=("low_soc_protection",),
    ),
    Entry("top_up_enabled", "Whether a full pack waits for that before it charges again."),
    Entry("soc", "The state of charge that the BMS counts on from.", "%", _PERCENT, own=True),
    Entry("soh", "The state of health.", "%", _PERCENT, own=True),
    Entry("bulk_restart_soc", "Bulk charging starts again at this.", "%", _PERCENT),
)
