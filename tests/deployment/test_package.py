"""The package as users get it. These tests download its dependencies."""

import re
import shutil
import subprocess
import sys
import urllib.request

import pytest

from tests.deployment.files import CHECKOUT
from tests.support.waiting import until

pytestmark = pytest.mark.timeout(900)


def call(*command, **options):
    subprocess.run(command, check=True, **options)


def source(folder):
    (copy := folder / "source").mkdir()
    shutil.copytree(CHECKOUT / "gateway", copy / "gateway")
    for name in "pyproject.toml", "README.md", "LICENSE", ".gitignore":
        shutil.copy(CHECKOUT / name, copy)
    return copy


def wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, source(folder))
    return next(folder.glob("*.whl")).as_uri()


def git_url(folder):
    git = "git", "-C", source(folder), "-c", "user.name=test", "-c", "user.email=test@localhost"
    for step in ["init", "-q"], ["add", "."], ["commit", "-qm", "Add everything"]:
        call(*git, *step)
    return f"git+file://localhost{folder}/source"


@pytest.mark.parametrize("origin", [wheel, git_url])
async def test_an_installed_package_runs_the_demo(rig, origin):
    python = rig.folder / "venv/bin/python"
    call(sys.executable, "-m", "venv", "--without-pip", rig.folder / "venv")
    wanted = f"bms-gateway[demo] @ {origin(rig.folder)}"
    call(sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile", wanted)
    shutil.rmtree(rig.folder / "source")

    demo = rig.spawn("demo", command=[python.with_name("bms-gateway")])
    shown = "seplos", "rack", "jk", "bwbm", "topbms"
    await until(lambda: all(re.search(rf"(?m)^{each} +\d+\.\d\d V", demo.output) for each in shown))
    with urllib.request.urlopen(re.search(r"http://127\S+", demo.output)[0]) as page:
        assert b"<html" in page.read()
    assert await demo.stop() == 0
