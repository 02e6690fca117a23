"""Writes `interface.txt` from the checked-out code. Run it for a release, and at no other time."""

import asyncio
import tempfile
from pathlib import Path

from tests.released import interface, offline, running
from tests.support.rig import Rig

# Long enough for every pack to have been read whole, settings included.
_SETTLING_TIME = 15


async def survey():
    pairs = offline.command_line() | offline.configuration_defaults() | offline.python_api()
    with tempfile.TemporaryDirectory() as folder:
        async with Rig(Path(folder)) as rig:
            await running.exercise(rig)
            await asyncio.sleep(_SETTLING_TIME)
            late = await rig.listen()
            await late.first("+/+/jk/state")
            pairs |= running.mqtt_interface(rig.inbox.heard + late.heard)
            return pairs | await running.web_interface(rig)


if __name__ == "__main__":
    interface.save(asyncio.run(survey()))
