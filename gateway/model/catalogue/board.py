"""How the pack is built, and the board's calibration, self-tests, identity and ports."""

from functools import partial

from gateway.model.catalogue.entry import Access, Entry, Range
from gateway.model.catalogue.thresholds import protection_switch

_own_maintenance = partial(Entry, access=Access.MAINTENANCE, own=True)
_compensated_cell = partial(_own_maintenance, within=Range(0, 32), capped_by="cell_count")
_CODE = Range(0, 255)
_MILLIOHMS = Range(0, 25.5)
_WORD = Range(0, 0xFFFF)
_SELF_TESTS = "voltage_sensor temperature_sensor current_sensor button connection"
_SELF_TESTS += " charge_switch discharge_switch current_limiter front_end"

ENTRIES = (
    _own_maintenance("cell_count", "The number of cells in series.", "", Range(2, 192)),
    _own_maintenance("chemistry", "The kind of cell that the BMS is set for."),
    _own_maintenance("current_sensor_type", "Which current sensor is fitted.", "", Range(1, 3)),
    _own_maintenance("current_calibration", "The true current at present.", "A", Range(0.1, 20)),
    _own_maintenance("current_calibration_running", "Whether the current is being calibrated."),
    _own_maintenance("current_correction", "The maker's correction of the current.", "", _WORD),
    _own_maintenance("temperature_sensor_count", "The number of cell probes.", "", Range(0, 16)),
    Entry("current_temperature_compensation_enabled", "Whether the current is corrected for heat."),
    _compensated_cell("compensation_1_cell", "The cell behind a long busbar."),
    _own_maintenance("compensation_1_resistance", "That busbar's resistance.", "mΩ", _MILLIOHMS),
    _compensated_cell("compensation_2_cell", "The cell behind a second one."),
    _own_maintenance("compensation_2_resistance", "That busbar's resistance.", "mΩ", _MILLIOHMS),
    Entry("connection_fault_resistance", "A joint above this is a fault.", "mΩ", Range(0.1, 25.5)),
    *(
        protection_switch(
            f"{part}_fault_detection_enabled",
            f"Whether the BMS looks for a faulty {part.replace('_', ' ')}.",
        )
        for part in _SELF_TESTS.split()
    ),
    protection_switch(
        "cell_wire_open_detection_enabled", "Whether the BMS looks for broken wires."
    ),
    protection_switch("aerosol_detection_enabled", "Whether the fire extinguisher is watched."),
    Entry("aerosol_normally_open_enabled", "Whether the extinguisher's contact is normally open."),
    Entry("clock", "The date and time of the BMS, for its log.", own=True),
    Entry("device_id", "A short name stored in the BMS.", own=True),
    Entry("manufacturer_id", "The pack maker's text stored in the BMS.", own=True),
    Entry("production_date", "The year and month of manufacture.", own=True),
    _own_maintenance("run_time", "How long the BMS has run.", "min", Range(0, 0xFFFFFFFF)),
    Entry("history_enabled", "Whether the BMS keeps a log."),
    Entry("button_shutdown_enabled", "Whether the button turns the BMS off."),
    Entry("external_switch_enabled", "Whether an external switch turns the BMS on and off."),
    Entry("buzzer_enabled", "Whether the buzzer sounds."),
    Entry("idle_leds_enabled", "Whether the LEDs are lit while the pack is idle."),
    Entry("display", "Whether the display is on."),
    Entry("can_protocol", "The protocol spoken to the inverter on CAN."),
    Entry("rs485_protocol", "The protocol spoken to the inverter on RS485."),
    Entry("inverter_protocol", "The number of the protocol spoken to the inverter.", "", _WORD),
    _own_maintenance("board_address", "The board's address on its wire.", "", Range(0, 255)),
    _own_maintenance("group_and_number", "The pack's group, and its number in it."),
    _own_maintenance("display_enabled", "Whether the display's port works."),
    _own_maintenance("bluetooth_enabled", "Whether Bluetooth works."),
    _own_maintenance("automatic_addressing_enabled", "Whether packs find their own addresses."),
    _own_maintenance("external_polling_enabled", "Whether a master polls the other packs."),
    _own_maintenance(
        "voltage_calibration", "The true pack voltage at present.", "V", Range(1, 200)
    ),
    Entry("display_always_on", "Whether the display stays lit."),
    _own_maintenance("port_is_rs485", "Whether the shared socket speaks RS485 instead of CAN."),
    *(
        _own_maintenance(
            f"{port.lower()}_protocol_number",
            f"The protocol on {port}, by its number in the maker's app.",
            within=_CODE,
        )
        for port in ("UART1", "UART2", "UART3", "CAN")
    ),
    *(
        _own_maintenance(
            f"{output}_trigger",
            f"What works the {output.replace('_', ' ')}, by its number in the maker's app.",
            within=_CODE,
        )
        for output in ("buzzer", "dry_contact_1", "dry_contact_2")
    ),
    Entry("dry_contact_intermittent", "Whether a dry contact pulses instead of staying closed."),
    Entry("gps_heartbeat_enabled", "Whether the BMS expects to hear from a GPS unit."),
    _own_maintenance("gps_locks_charge", "Whether a GPS unit has locked charging."),
    _own_maintenance("gps_locks_discharge", "Whether a GPS unit has locked discharge."),
)
