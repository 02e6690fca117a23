"""Command topics, through Mosquitto."""

import pytest

from tests.support.rig import ROOT
from tests.support.waiting import until

WRITABLE = {"allow": ["switches", "settings"], "chemistry": "lfp"}
RESULT = f"{ROOT}/shed/result"


@pytest.mark.real_time
async def test_values_as_people_type_them(rig):
    await rig.add("shed", "jk", **WRITABLE)
    await rig.start()
    for name, payload, value in [
        ("charge", "OFF", False),
        ("charge", " on ", True),
        ("charge", "false", False),
        ("charge", '"ON"', True),
        ("charge", '{"value": 0}', False),
        ("cell_overvoltage_protection", "3.65\n", 3.65),
        ("cell_overvoltage_protection", '{"value": "3.6 V"}', 3.6),
    ]:
        result = rig.inbox.next(RESULT)
        await rig.inbox.publish(f"{ROOT}/shed/set/{name}", payload)
        result = await result
        assert list(result) == ["time", "command", "id", "status", "requested", "value", "error"]
        assert list(result.values())[1:] == [name, None, "ok", value, value, None]
        assert rig.inbox.last(f"{ROOT}/shed/settings")[name] == value
    assert {heard.qos for heard in rig.inbox.on(RESULT)} == {1}
    assert rig.gateway.log.count(" command ") == 7


async def test_bad_payloads_get_one_refusal_each_that_says_what_is_taken(rig):
    sim = await rig.add("shed", "jk", **WRITABLE)
    await rig.start()
    one = "set/cell_overvoltage_protection"
    cases = [
        (one, "nan", "a number from"),
        (one, "true", "a number from"),
        (one, "3,6", "a number from"),
        (one, "", "empty; send a value"),
        (one, b"\xff\xfe3", "not UTF-8"),
        (one, "3" * 17_000, "over 16 KiB"),
        (one, '{"value": 3.6', "not valid JSON"),
        (one, '{"value": NaN}', "not valid JSON"),
        (one, '{"value": 1e999}', "not valid JSON"),
        (one, '{"value": 3.6, "value": 3.5}', "repeated"),
        (one, "[" * 5000, "nested"),
        (one, '{"value": null}', "a number from"),
        (one, '{"value": [3.6]}', "a number from"),
        (one, '{"value": "\\ud800", "id": "\\ud800"}', "a number from"),
        (one, '{"id": 1}', 'no "value"'),
        (one, '{"value": 3.6, "confrim": "shed"}', "did you mean confirm?"),
        ("set/a/b", "1", "no setting 'a/b'"),
        ("set", "ON", 'no "values"'),
        ("set", '{"values": {}}', "names no setting"),
        ("set", '{"values": {"\\ud800\\n": 1}}', "no setting"),
        ("get/everything", "", "use get/info"),
    ]
    for topic, payload, _ in cases:
        await rig.inbox.publish(f"{ROOT}/shed/{topic}", payload)
    await rig.inbox.publish(f"{ROOT}/shad/set/charge", "OFF")
    assert "did you mean shed?" in (await rig.inbox.first(f"{ROOT}/shad/result"))["error"]

    for result, (_, _, words) in zip(rig.inbox.payloads(RESULT), cases, strict=True):
        assert (result["status"], words in result["error"]) == ("refused", True), result
    assert sim.written == []
    assert rig.gateway.log.count("warning command ") == len(cases) + 1
    assert "Traceback" not in rig.gateway.log


async def test_several_values_get_one_result_each_with_the_id_as_sent(rig):
    await rig.add("shed", "jk", **WRITABLE)
    await rig.start()
    values, sent_id = {"sleep_delay": 20, "balancing": "off"}, {"flow": [1, 2**70]}
    await rig.inbox.publish(f"{ROOT}/shed/set", {"values": values, "id": sent_id})
    await until(lambda: len(rig.inbox.on(RESULT)) == 2)
    results = [(r["command"], r["status"], r["id"]) for r in rig.inbox.payloads(RESULT)]
    assert results == [(name, "ok", sent_id) for name in values]


async def test_a_retained_command_is_never_carried_out(rig):
    sim = await rig.add("shed", "jk", **WRITABLE)
    await rig.start_broker()
    await rig.inbox.publish(f"{ROOT}/shed/set/discharge", {"value": False, "id": 7}, retain=True)
    await rig.start()
    result = await rig.inbox.first(RESULT)
    assert (result["status"], result["id"], "retained" in result["error"]) == ("refused", 7, True)
    await rig.state("shed")
    assert sim.written == []


async def test_queries(rig):
    await rig.add("shed", "bwbm")
    await rig.start()
    await rig.inbox.first(f"{ROOT}/shed/settings")
    for name in "info", "settings":
        again = rig.inbox.next(f"{ROOT}/shed/{name}")
        await rig.inbox.publish(f"{ROOT}/shed/get/{name}", "")
        await again
    await rig.inbox.publish(f"{ROOT}/shed/get/history", {"id": "h"})
    result = await rig.inbox.first(RESULT, lambda result: result["id"] == "h")

    records = rig.inbox.payloads(f"{ROOT}/shed/history")
    assert (result["command"], result["status"], result["value"]) == ("get/history", "ok", 5)
    assert [record["time"] for record in records] == [f"2025-01-01T0{n}:00:00" for n in range(5)]
    assert records[0].keys() == rig.inbox.last(f"{ROOT}/shed/state").keys()
