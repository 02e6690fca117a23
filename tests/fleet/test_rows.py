"""What the view makes of the messages that it has heard."""

import asyncio
import re
from collections import Counter
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.errors import printable
from gateway.fleet.line_protocol import line_of
from gateway.fleet.payloads import BadMessage, SiteMessage, StatePayload
from gateway.fleet.report import FleetReport
from gateway.fleet.rows import Ranking, matching
from gateway.fleet.sites import MAX_PACKS_PER_SITE, Fleet
from gateway.fleet.table import fleet_lines
from gateway.model.quantities import QUANTITIES
from tests.fleet.messages import encoded, state

pytestmark = pytest.mark.virtual_clock


class View:
    def __init__(self):
        self.fleet = Fleet()
        self.fleet.is_connected = True
        self.ranking = Ranking(self.fleet, 0.05, Counter())

    def hear(self, topic, payload, **more):
        site, *device, kind = topic.split("/")
        self.fleet.take(SiteMessage(site, next(iter(device), None), kind, encoded(payload), **more))

    def add(self, site, reading=None, device="shed"):
        self.hear(f"{site}/status", "online")
        self.hear(f"{site}/{device}/availability", "online")
        if reading:
            self.hear(f"{site}/{device}/state", reading)

    def rows(self, search=""):
        return [row.as_payload() for row in matching(self.ranking.rows(), search)]

    def only(self, *keys):
        (row,) = self.rows()
        return tuple(row[key] for key in keys)

    def lines(self, height=None):
        return [each.text for each in fleet_lines(FleetReport(self.ranking.rows(), [], []), height)]


@pytest.fixture
def view():
    return View()


def test_the_worst_come_first_and_a_finding_is_no_alarm(view):
    for site in "a-ok", "e-buffer", "f-finding", "i-pack", "j-site", "k-other":
        view.add(site, state())
    view.add("b-waiting")
    view.add("c-spread", state(cell_delta=0.05))
    view.add("d-wider", state(cell_delta=0.2))
    view.hear("e-buffer/health", {"buffered": 0, "broker": {"buffered": 1200}})
    view.hear("f-finding/shed/cells", {"risen": [{"cell": 7, "by": 0.42, "since": "then"}]})
    view.add("g-warning", state(warnings=["low_soc"]))
    view.add("h-silent", state(age=151))
    view.hear("i-pack/shed/availability", "offline")
    view.hear("j-site/status", "offline")
    view.hear("k-other/shed/info", {"adopted": False})
    view.add("l-alarm", state(alarms=["short_circuit"], cell_delta=0.1))

    assert [(row["site"], row["condition"], *row["problems"]) for row in view.rows()] == [
        ("l-alarm", "alarm", "short_circuit", "cells 100 mV apart"),
        ("i-pack", "offline", "pack offline"),
        ("j-site", "offline", "site offline"),
        ("k-other", "offline", "another pack answers under this id"),
        ("h-silent", "silent", "last reading came 2 min late: a backlog, or a wrong clock"),
        ("g-warning", "warning", "low_soc"),
        ("f-finding", "finding", "cell 7 resistance up 0.42 mΩ"),
        ("e-buffer", "buffer", "1,200 messages buffered 0 s ago"),
        ("d-wider", "spread", "cells 200 mV apart"),
        ("c-spread", "spread", "cells 50 mV apart"),
        ("b-waiting", "waiting", "no reading yet"),
        ("a-ok", "ok"),
    ]
    (finding,) = view.rows("FINDING shed")
    assert (finding["alarms"], finding["risen"]) == ([], [{"cell": 7, "by": 0.42, "since": "then"}])
    assert [row["site"] for row in view.rows("spread")] == ["l-alarm", "d-wider", "c-spread"]


@pytest.mark.parametrize("cause", ["time", "site", "pack", "our broker"])
async def test_an_old_value_is_never_live(view, cause):
    view.add("alpha", state())
    await asyncio.sleep(149)
    assert view.only("live", "soc", "alarms", "last", "age") == (True, 61, [], None, 149)
    assert " 61 % " in view.lines()[2]
    if cause == "time":
        await asyncio.sleep(2)
    elif cause == "our broker":
        view.fleet.forget_availability()
    else:
        view.hear({"site": "alpha/status", "pack": "alpha/shed/availability"}[cause], "offline")
    assert view.only("online", "live", "soc", "alarms") == (cause == "time", False, None, None)
    assert view.only("last")[0]["soc"] == 61
    assert " (61 %) " in view.lines()[2]


def test_an_alarm_stands_while_its_site_is_offline(view):
    view.add("alpha", state(alarms=["short_circuit"]))
    view.hear("alpha/status", "offline")
    problems = ["short_circuit when last read", "site offline"]
    assert view.only("condition", "alarms", "problems") == ("alarm", ["short_circuit"], problems)


def test_a_retained_alarm_shows_at_once_and_a_retained_all_clear_is_not_ok(view):
    view.add("alpha")
    view.hear("alpha/shed/alarms", {"alarms": [], "warnings": []})
    assert view.only("condition", "alarms", "warnings") == ("waiting", None, None)
    view.hear("alpha/shed/alarms", {"alarms": ["short_circuit"], "warnings": []})
    assert view.only("condition", "alarms", "live") == ("alarm", ["short_circuit"], False)
    view.hear("alpha/shed/state", state(alarms=None))
    assert view.only("condition", "alarms", "live") == ("alarm", ["short_circuit"], True)
    view.hear("alpha/shed/state", state())
    assert view.only("condition", "alarms") == ("ok", [])


def test_an_alarm_that_began_while_we_were_away_outranks_the_reading_from_before(view):
    view.add("alpha", state())
    view.fleet.forget_availability()
    view.add("alpha")
    view.hear("alpha/shed/alarms", {"alarms": ["short_circuit"]})
    view.fleet.is_connected = True
    assert view.only("condition", "alarms") == ("alarm", ["short_circuit"])


async def test_a_site_that_a_restarted_broker_has_forgotten_is_not_online(view):
    view.add("alpha")
    view.fleet.forget_availability()
    view.fleet.is_connected = True
    assert view.only("online", "problems") == (False, ["not known to be online"])


async def test_a_slow_uplink_is_given_longer_and_a_pack_that_never_reports_is_silent(view):
    view.add("alpha", state())
    view.add("beta")
    view.hear("alpha/health", {"uplink": {"interval": 600}})
    await asyncio.sleep(1400)
    rows = [(row["site"], row["problems"]) for row in view.rows()]
    assert rows == [("beta", ["no reading for 23 min"]), ("alpha", [])]


async def test_a_clock_that_is_ahead_keeps_no_value_young(view):
    view.add("alpha", state(age=-7300))
    assert view.only("age", "problems") == (0, ["site's clock is 2 h ahead"])
    await asyncio.sleep(200)
    assert view.only("age", "live") == (200, False)
    with pytest.raises(BadMessage):
        view.hear("alpha/shed/state", state(age=-7300), is_retained=True)


def test_a_removed_pack_or_site_goes(view):
    view.add("alpha", state())
    for kind in "availability", "info", "cells", "alarms":
        view.hear(f"alpha/shed/{kind}", "")
    assert view.only("site", "device", "online", "condition") == ("alpha", None, True, "notice")
    view.hear("alpha/status", "")
    assert view.rows() == []


def test_a_site_cannot_invent_packs_without_end(view):
    for number in range(MAX_PACKS_PER_SITE):
        view.add("alpha", device=f"p{number}")
    with pytest.raises(BadMessage, match="more than 1000 packs"):
        view.add("alpha", device="another")
    view.add("beta")


def test_on_a_short_screen_an_offline_site_takes_one_line(view):
    for site in "alpha", "beta":
        for number in range(16):
            view.add(site, state(), f"p{number}")
    view.hear("beta/status", "offline")
    headline, _, offline, *others, remainder = view.lines(height=10)
    assert headline == "2 sites, 32 packs: 16 offline, 16 ok"
    assert offline.split()[:4] == ["beta", "16", "packs", "offline"]
    assert (len(others), remainder) == (6, "and 10 more; narrow them with --filter")
    assert len(view.lines()) == 2 + 32


def test_every_quantity_of_a_reading_is_stored():
    derived = {"status", "balancing_cells"}
    assert {each.key for each in QUANTITIES} - StatePayload.model_fields.keys() == derived


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
_KEYS = [*state(), "risen", "name", "protocol", "buffered", "uplink", "store_error", "level"]


@settings(max_examples=40)
@given(
    st.text(min_size=1).filter(lambda text: "/" not in text),
    st.dictionaries(st.sampled_from(_KEYS), _VALUES, max_size=2),
)
def test_any_payload_is_shown_as_text_and_stored_as_one_line_or_passed_over(name, changes):
    view, payload = View(), state(type="raised", level="alarm", name=name) | changes
    for topic in "health", "shed/state", "shed/info", "shed/cells", "shed/alarms":
        with suppress(BadMessage):
            view.hear(f"{name}/{topic}", payload)
    assert [line for line in view.lines() if printable(line) != line] == []
    for kind in "state", "event":
        with suppress(BadMessage):
            line = line_of(SiteMessage(name, name, kind, encoded(payload)))
            assert line.count(b"\n") == 1
            assert len(re.split(rb"(?<!\\) ", line)) == 3
