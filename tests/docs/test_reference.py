"""The manual names what the code has, and its links lead somewhere."""

import re

import pytest

from gateway import protocols
from gateway.config.complaints import TABLES
from gateway.runtime.commands.limits import CELL_RANGES
from tests.deployment.files import CHECKOUT, shipped
from tests.docs.manual import BATTERY_PAGES, PAGES
from tests.docs.settings_reference import reference
from tests.support.rig import simulator
from tests.support.site import RunningSite


def test_the_settings_page_is_current():
    assert shipped("docs/reference/settings.md") == reference(), "run: make docs"


def test_every_configuration_key_is_described():
    described = set(re.findall(r"`(\w+)`", shipped("docs/reference/configuration.md")))
    tables = TABLES.values()
    assert {key for table in tables for key in table.model_fields} - described == set()


def test_the_chemistry_ranges_are_those_that_are_enforced():
    for chemistry, (low, high) in CELL_RANGES.items():
        assert re.search(
            rf"`{chemistry}`.* \| {low} to {high} \|", shipped("docs/guides/writing.md")
        )


@pytest.mark.parametrize(
    "protocol",
    [
        *("seplos-ble", "seplos-rs485", "jk", "bwbm", "topbms"),
        *("seplos-v3", "pace", "pylontech", "inverter-can"),
    ],
)
async def test_every_extra_key_is_on_its_familys_page(rig, protocol):
    await rig.add("pack", protocol, sim=simulator(protocol))
    reading = await (await RunningSite.start(rig, wait=False)).more_readings("pack", 3)
    page = shipped(f"docs/batteries/{re.sub('-(ble|rs485)', '', protocol)}.md")
    assert [key for key in reading.extra if f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    pages = [str(page.relative_to(CHECKOUT)) for page in PAGES[1:] if page not in BATTERY_PAGES]
    assert [page for page in pages if f"({page})" not in shipped("README.md")] == []


@pytest.mark.parametrize("page", BATTERY_PAGES, ids=lambda page: page.name)
def test_a_battery_page_has_the_usual_sections_a_table_row_and_its_evidence(page):
    text = page.read_text()
    sections = ["Wiring", "Configuration", "Readings", "Writes", "`extra` keys"]
    assert re.findall(r"(?m)^## (.*)", text) == sections
    assert re.search(rf"(?m)^\| \[.*\]\({page.name}\)", shipped("docs/batteries/README.md"))
    title = text.partition("\n")[0].removeprefix("# ")
    assert f"\n### {title}\n" in shipped("docs/reference/evidence.md")


def test_the_table_of_batteries_has_every_protocol():
    table = shipped("docs/batteries/README.md")
    assert [each.name for each in protocols.families() if f"| `{each.name}` |" not in table] == []


def test_the_messages_in_troubleshooting_are_the_gateways_own():
    source = "".join(path.read_text() for path in (CHECKOUT / "gateway").rglob("*.py"))
    quoted = re.findall(r'"([^"]+)"', shipped("docs/operations/troubleshooting.md"))
    assert quoted
    assert [message for message in quoted if message not in source] == []
