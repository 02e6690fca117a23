from dataclasses import replace

import pytest

from gateway.model import Chemistry, DeviceInfo
from gateway.model.identity import Likeness, PackIdentity

PLAIN = PackIdentity("jk", model="JK_B2A24S", cell_count=16)
NUMBERED = replace(PLAIN, serial_number="A1")


@pytest.mark.parametrize(
    ("remembered", "seen", "likeness"),
    [
        (PLAIN, PLAIN, Likeness.SAME),
        (PLAIN, NUMBERED, Likeness.SAME),
        (PLAIN, replace(PLAIN, cell_count=8), Likeness.DIFFERENT),
        (PLAIN, replace(PLAIN, protocol="bwbm"), Likeness.DIFFERENT),
        (PLAIN, replace(PLAIN, model=None), Likeness.UNPROVEN),
        (NUMBERED, PLAIN, Likeness.UNPROVEN),
        (NUMBERED, replace(NUMBERED, serial_number="A2"), Likeness.DIFFERENT),
        (NUMBERED, PackIdentity("aiobmsble", "A1", cell_count=8), Likeness.SAME),
    ],
)
def test_the_serial_number_decides_or_else_every_fact(remembered, seen, likeness):
    assert remembered.compare(seen) is likeness


def test_firmware_is_no_part_of_it():
    old, new = (PackIdentity.of("jk", DeviceInfo(firmware=each), 16) for each in ("11.26", "11.48"))
    assert old == new


@pytest.mark.parametrize("placeholder", ["", "  ", "00000000", "FFFFFFFF", "Serial Number"])
def test_a_placeholder_is_no_serial_number(placeholder):
    assert PackIdentity.of("pace", DeviceInfo(serial_number=placeholder)) == PackIdentity("pace")


def test_it_is_stored_whole_and_told_in_words():
    info = DeviceInfo(model="SP76\x1b", serial_number="A1", chemistry=Chemistry.NMC, cell_count=16)
    identity = PackIdentity.of("seplos-ble", info, 14)
    assert PackIdentity.from_json(identity.to_json()) == identity
    assert str(identity) == "a seplos-ble pack (SP76?, NMC, 14 cells, serial number A1)"
