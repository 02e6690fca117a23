import pytest

from tests.deployment.sites import Central


@pytest.fixture
async def central(tmp_path):
    async with Central(tmp_path) as central:
        await central.start()
        yield central
