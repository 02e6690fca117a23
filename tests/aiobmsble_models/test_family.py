"""What users are told, with the library and without."""

import sys

import pytest
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.uuids import normalize_uuid_str

from gateway import protocols
from gateway.errors import UsageError
from gateway.protocols.aiobmsble import catalogue
from gateway.protocols.base.driver import BusAddress
from tests.support.process import run

FAMILY = protocols.family("aiobmsble")
IS_OLD = sys.version_info < (3, 12)
needs_library = pytest.mark.skipif(IS_OLD, reason="the library needs Python 3.12")


def sighting(name):
    advertisement = AdvertisementData(name, {}, {}, [normalize_uuid_str("ff00")], None, -60, ())
    return BLEDevice("AA:BB:CC:00:00:01", name, None), advertisement


@pytest.mark.skipif(not IS_OLD, reason="only Python 3.11 is too old")
async def test_python_3_11_is_told_what_it_needs(rig):
    rig.config["devices"]["van"] = {"protocol": "aiobmsble", "ble": "AA:BB:CC:00:00:01"}
    outcome = await run("check", "-c", rig.write_config())
    assert outcome.status == 2
    assert "devices.van.protocol aiobmsble needs Python 3.12 or later" in outcome.stderr
    assert FAMILY.recognise(sighting("JBD-1")) is None


@needs_library
def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "aiobmsble", None)
    with pytest.raises(UsageError, match=r"^protocol aiobmsble .*bms-gateway\[aiobmsble\]"):
        FAMILY.check(BusAddress())
    assert FAMILY.recognise(sighting("JBD-1")) is None


@needs_library
@pytest.mark.parametrize(
    ("typed", "hint"),
    [("dalley", "did you mean daly?"), ("?", "use one of abc, "), ("dummy", "")],
)
def test_a_wrong_model_gets_the_nearest_right_one(typed, hint):
    with pytest.raises(UsageError, match=r"^model ") as raised:
        FAMILY.check(BusAddress(own_keys={"model": typed}))
    assert hint in str(raised.value)


@needs_library
@pytest.mark.parametrize("typed", ["jikong", "JK", " jikong_bms"])
def test_a_model_is_taken_as_people_type_it(typed):
    assert catalogue.named(typed) == "jikong"


@needs_library
def test_an_advertisement_gives_the_model():
    assert FAMILY.recognise(sighting("JBD-1")) == BusAddress(own_keys={"model": "jbd"})
    assert FAMILY.recognise(sighting("dummy")) is None


@needs_library
def test_every_model_has_the_parts_that_we_reach_into():
    assert len(catalogue.models()) > 50
    for model in catalogue.models():
        bms = catalogue.bms_class(model)(BLEDevice("AA:BB:CC:00:00:01", "BMS", {"path": "/"}))
        assert {"_msg_event", "_frame"} <= vars(bms).keys()


def test_there_is_nothing_to_decode():
    with pytest.raises(UsageError, match="reads only a live BMS"):
        protocols.decode("aiobmsble", b"\0")
