"""An incident on its pack's page, in Chromium."""

import csv
import io
from functools import partial

from gateway.model.incident import Incident, IncidentReading
from gateway.store import incidents

ALARM_AT = 1_800_000_000
MARKUP = '<img src=x onerror="window.ran = true">'


def trip():
    """Cell 7 sags under load until the switch opens. The pack is silent for a while before."""
    readings = []
    for second in [*range(-120, -80), *range(-60, 31)]:
        load = 0 if second >= 0 else 142 if second > -45 else 20
        cells = [round(3.1 - load / 900 + number / 900, 3) for number in range(16)]
        cells[6] = round(cells[6] - (0.31 + second / 200 if load > 100 else 0.06), 3)
        readings.append(IncidentReading(ALARM_AT + second, 48, -load, 8, cells, [21], None))
    return Incident(ALARM_AT, "cell_undervoltage", "Cell 7 fell to 2.64 V.", 7, readings)


async def test_it_is_plotted_with_its_cell_marked_and_can_be_saved(served, origin, http, browser):
    bare = Incident(1, "other_fault", MARKUP, None, [IncidentReading(1, *[None] * 6)])
    for each in bare, trip():
        await served.store.transact(
            partial(incidents.add, device="shed", incident=each, is_routine=False)
        )
    await browser.open(f"{origin}/#/pack/shed/incidents")
    await browser.shows(".incident-summary", "Cell 7 fell to 2.64 V.")
    assert await browser.text(".key.runaway") == "Cell 7"
    assert await browser.count("path.other-cell") == 15
    runaway = await browser.evaluate("document.querySelector('path.runaway').getAttribute('d')")
    assert runaway.count("M") == 2  # no line is drawn through the silence
    assert await browser.count("figure.incident path.watts") == 1
    for scheme in "light", "dark":
        await browser.prefer(scheme)
        assert await browser.violations() == []

    await browser.press("Show incident 1")
    await browser.shows(".incident-summary", MARKUP)
    assert await browser.count("figure.incident") == 0
    assert await browser.complaints() == []

    text = await (await http.get("/api/batteries/shed/incidents/2/csv")).text()
    [alarm] = [row for row in csv.DictReader(io.StringIO(text)) if row["seconds"] == "0.0"]
    assert (alarm["time"], alarm["cell_7"]) == ("2027-01-15T08:00:00.000Z", "3.047")
    assert (await http.get("/api/batteries/other/incidents/2")).status == 404
