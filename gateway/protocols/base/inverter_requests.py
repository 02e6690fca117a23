"""The byte in which a battery tells an inverter what it may do, in Pylontech's protocols."""

from gateway.model.quantities import Measure, Pace, Quantity, Rank

REQUEST_QUANTITIES = (
    Quantity("charge_allowed", "Charge allowed", Measure.FLAG, Pace.FLAGS),
    Quantity("discharge_allowed", "Discharge allowed", Measure.FLAG, Pace.FLAGS),
    Quantity("charge_now", "Charge requested", Measure.FLAG, Pace.FLAGS),
    Quantity("full_charge_wanted", "Full charge wanted", Measure.FLAG, Pace.FLAGS, Rank.DIAGNOSTIC),
)


def decode_requests(bits: int) -> dict[str, bool]:
    """These are permissions and wishes, not the states of the switches."""
    return {
        "charge_allowed": bool(bits & 0x80),
        "discharge_allowed": bool(bits & 0x40),
        "charge_now": bool(bits & 0x30),  # one bit for each of two low states of charge
        "full_charge_wanted": bool(bits & 0x08),
    }
