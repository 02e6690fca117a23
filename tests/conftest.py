import os

import pytest
from hypothesis import settings

from tests.support.rig import Rig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=20)
settings.load_profile("seeded")


def pytest_addoption(parser):
    words = "the CPU seconds of generated input for each parser"
    parser.addoption("--fuzz-seconds", type=float, default=0, help=words)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """No test reaches this machine's Bluetooth, state or configuration."""
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "xdg"))
    for name in [*os.environ]:
        if name.startswith("BMS_") or name in {"STATE_DIRECTORY", "NOTIFY_SOCKET"}:
            monkeypatch.delenv(name)


@pytest.fixture
async def rig(tmp_path):
    async with Rig(tmp_path) as rig:
        yield rig
