"""Puts tests on the virtual clock, by folder or by marker. `make quick` runs exactly those."""

import time

import pytest

from tests.support.clock import clock

FOLDERS = {"config", "outputs", "protocols", "runtime", "store"}

# For good, and before the gateway is imported: its dataclasses keep the function as a default.
time.monotonic = clock.monotonic


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(config, items):
    for item in items:
        folder = item.path.relative_to(config.rootpath).parts[1]
        if folder in FOLDERS and not item.get_closest_marker("real_time"):
            item.add_marker("virtual_clock")


@pytest.fixture(autouse=True)
def _clock(request):
    marker = request.node.get_closest_marker
    if marker("virtual_clock") and not marker("real_time"):
        with clock.running():
            yield
    else:
        yield
