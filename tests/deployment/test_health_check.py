"""The Dockerfile's health check, run against the real daemon."""

import asyncio
import os
import re
import signal
import subprocess

import pytest

from tests.deployment.files import shipped
from tests.support.ports import free_port


def image(folder, silence_timeout=12):
    """The image's environment and its health check."""
    changes = {
        "\\\n": "",
        "=/tmp/": f"={folder}/",
        "settimeout(12)": f"settimeout({silence_timeout})",
    }
    dockerfile = shipped("Dockerfile", changes)
    env = dict(re.findall(r"(NOTIFY_SOCKET|WATCHDOG_USEC)=(\S+)", dockerfile))
    return env, re.search(r"(?m)^HEALTHCHECK .*? CMD (.*)", dockerfile)[1]


async def is_healthy(env, check):
    shell = await asyncio.create_subprocess_shell(
        check, env=os.environ | env, stderr=subprocess.DEVNULL
    )
    return {0: True, 1: False}[await shell.wait()]  # Docker reserves the other statuses


@pytest.mark.parametrize("has_page", [False, True])
async def test_a_running_gateway_is_healthy_whatever_it_listens_on(rig, has_page):
    env, check = image(rig.folder)
    await rig.add("shed", "jk")
    if has_page:
        rig.config["web"] = {"listen": f"127.0.0.1:{free_port()}"}
    await rig.start(env=env)
    assert await is_healthy(env, check)


async def test_a_frozen_gateway_is_unhealthy_until_it_goes_on(rig):
    env, check = image(rig.folder)
    await rig.add("shed", "jk")
    await rig.start(env=env | {"WATCHDOG_USEC": "300000"})
    os.kill(rig.gateway.pid, signal.SIGSTOP)
    assert not await is_healthy(*image(rig.folder, silence_timeout=1))
    os.kill(rig.gateway.pid, signal.SIGCONT)
    assert await is_healthy(env, check)
