"""When the cells are balanced."""

from gateway.model.catalogue.entry import ChemistryRange, Entry, Range
from gateway.model.catalogue.thresholds import protection_switch

ENTRIES = (
    Entry(
        "balancing_start_voltage",
        "Cells are balanced above this.",
        "V",
        ChemistryRange.CELL,
        capped_by="cell_overvoltage_protection",
    ),
    Entry(
        "balancing_start_delta",
        "Balancing starts above this spread.",
        "V",
        Range(0.001, 1),
        capped_by="cell_imbalance_protection",
    ),
    Entry(
        "balancing_stop_delta",
        "Balancing stops below this spread.",
        "V",
        Range(0, 1),
        below=("balancing_start_delta",),
    ),
    Entry("static_balancing_time", "How long an idle pack is balanced.", "h", Range(0, 255)),
    Entry("balancing_max_temperature", "Balancing stops above this.", "°C", Range(0, 80)),
    Entry(
        "balancing_min_temperature",
        "Balancing stops below this.",
        "°C",
        Range(-45, 30),
        at_most=("balancing_max_temperature",),
    ),
    Entry("static_balancing_enabled", "Whether an idle pack is balanced."),
    Entry("balancing_time_limit_enabled", "Whether balancing an idle pack has a time limit."),
    protection_switch(
        "balancing_temperature_protection_enabled", "Whether heat or cold stops balancing."
    ),
    Entry(
        "balancing_current_limit", "The most that an active balancer moves.", "A", Range(0.1, 15)
    ),
)
