"""What the BMS can turn on and off, and what it can be told to do."""

from gateway.model.catalogue.entry import Access, Entry, Hazard

_SWITCHES = {
    "charge": "Whether the pack may be charged.",
    "discharge": "Whether the pack may be discharged.",
    "balancing": "Whether the cells may be balanced.",
    "buzzer": "Whether the buzzer sounds on an alarm.",
    "heater": "Runs the heater.",
    "current_limiter": "Sends the charge current through the limiter.",
}
_MAINTENANCE = {
    "channel": "Connects the whole pack, for charge and discharge.",
    "restart": "Restarts the BMS.",
    "shutdown": "Turns the BMS off.",
    "clear_used_capacity": "Declares the pack full.",
    "clear_lifetime_discharge": "Sets the total discharge to zero.",
    "clear_protection_log": "Erases the record of the last trip.",
}
ENTRIES = (
    *(Entry(name, text, access=Access.SWITCHES) for name, text in _SWITCHES.items()),
    *(Entry(name, text, access=Access.MAINTENANCE) for name, text in _MAINTENANCE.items()),
    Entry(
        "factory_reset",
        "Returns every setting to the maker's value.",
        access=Access.MAINTENANCE,
        erases_settings=True,
    ),
    Entry("channel_on_at_power_up", "Whether the pack is connected when the BMS starts."),
    Entry(
        "emergency_mode",
        "Overrides the protections for a time.",
        own=True,
        hazard=Hazard(position=True),
    ),
    Entry(
        "emergency_button_enabled",
        "Whether the button can start the emergency mode.",
        hazard=Hazard(position=True),
    ),
)
