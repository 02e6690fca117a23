"""Gives each test its clock: that of its nearest marker, else that of its folder."""

import random

import pytest

from tests.support.virtual_time.clock import clock

CLOCKS = "virtual_clock", "shared_clock", "real_time"
CLOCK_BY_FOLDER = {
    "config": "virtual_clock",
    "outputs": "virtual_clock",
    "protocols": "virtual_clock",
    "runtime": "virtual_clock",
    "store": "virtual_clock",
    "cli": "shared_clock",
    "e2e": "shared_clock",
}


def in_real_time(*values):
    """One case of a parametrized test that stays on the real clock."""
    return pytest.param(*values, marks=pytest.mark.real_time)


def pytest_addoption(parser):
    parser.addoption("--real-time", action="store_true", help="run every test on the real clock")


def clock_of(item):
    folder = item.path.relative_to(item.config.rootpath).parts[1]
    marked = (marker.name for marker in item.iter_markers() if marker.name in CLOCKS)
    return next(marked, CLOCK_BY_FOLDER.get(folder, "real_time"))


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(config, items):
    if hasattr(config, "workerinput"):  # under xdist, start the slow ones first
        items.sort(key=lambda item: clock_of(item) != "real_time")
    for item in items:
        if clock_of(item) == "virtual_clock":
            item.add_marker("quick")


@pytest.fixture(autouse=True)
def _clock(request):
    name = clock_of(request.node)
    if name == "real_time" or request.config.getoption("--real-time"):
        yield
        return
    random.seed(0)  # a backoff has jitter
    with clock.running(is_shared=name == "shared_clock"):
        yield
