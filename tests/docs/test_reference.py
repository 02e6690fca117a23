"""The manual names what the code has, and its links lead somewhere."""

import re

import pytest

from gateway.config import schema
from gateway.runtime.commands.limits import CELL_RANGES
from tests.deployment.files import CHECKOUT, shipped
from tests.docs.manual import PAGES
from tests.docs.settings_reference import reference
from tests.support.rig import simulator
from tests.support.site import RunningSite


def test_the_settings_page_is_current():
    assert shipped("docs/reference/settings.md") == reference(), "run: make docs"


def test_every_configuration_key_is_described():
    described = set(re.findall(r"`(\w+)`", shipped("docs/reference/configuration.md")))
    tables = [table for table in schema.Table.__subclasses__() if table is not schema.Config]
    assert {key for table in tables for key in table.model_fields} - described == set()


def test_the_chemistry_ranges_are_those_of_the_gate():
    for chemistry, (low, high) in CELL_RANGES.items():
        assert re.search(
            rf"`{chemistry}`.* \| {low} to {high} \|", shipped("docs/guides/writing.md")
        )


@pytest.mark.parametrize("protocol", ["seplos-ble", "seplos-rs485", "jk", "bwbm", "topbms"])
async def test_every_extra_key_is_on_its_familys_page(rig, protocol):
    await rig.add("pack", protocol, sim=simulator(protocol))
    reading = await (await RunningSite.start(rig)).more_readings("pack")
    page = shipped(f"docs/batteries/{protocol.partition('-')[0]}.md")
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
    pages = [str(page.relative_to(CHECKOUT)) for page in PAGES[1:]]
    assert [page for page in pages if f"({page})" not in shipped("README.md")] == []
