"""Builds the Dockerfile with buildah, as the app and plain, and reads a simulated pack in each.

`make image-test` runs it. It needs root, buildah and debootstrap, but no Docker engine or registry.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
import tomli_w

from gateway import __version__
from tests.app.supervisor import MANIFEST, Supervisor, broker_at
from tests.deployment.files import CHECKOUT
from tests.support.rig import ROOT

pytestmark = pytest.mark.timeout(1800)

FOLDER = (CHECKOUT / ".cache/image").resolve()
BUILDAH = "buildah", f"--root={FOLDER}/store", f"--runroot={FOLDER}/run", "--storage-driver=vfs"
BASE = "docker.io/library/debian:trixie-slim"


def buildah(*arguments):
    done = subprocess.run([*BUILDAH, *arguments], stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def _base_image():
    """A minimal Debian under the base image's name, with the certificates that pip uses here."""
    if not (rootfs := FOLDER / "rootfs").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run(["debootstrap", "--variant=minbase", "trixie", FOLDER / "new"], check=True)
        (FOLDER / "new").rename(rootfs)
    base = buildah("from", "scratch")
    buildah("add", base, rootfs, "/")
    buildah("config", "--env", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", base)
    if certificates := os.environ.get("PIP_CERT"):
        buildah("add", base, Path(certificates).resolve(), "/etc/pip-ca.pem")
        buildah("config", "--env", "PIP_CERT=/etc/pip-ca.pem", base)
    buildah("commit", "--rm", base, BASE)
    yield
    for part in "store", "run":
        shutil.rmtree(FOLDER / part)


def container(name, *arguments):
    options = "--isolation=chroot", "--pull-never", "--format=docker", "-t", name, *arguments
    buildah("bud", *options, CHECKOUT)
    return buildah("from", "--pull-never", f"localhost/{name}")


def inside(name, *command):
    return buildah("run", "--isolation=chroot", name, "--", *command)


def start(rig, name, *options):
    """Run the image's own command."""
    config = json.loads(buildah("inspect", name))["Docker"]["config"]
    arguments = "run", "--isolation=chroot", *options, name, "--"
    return rig.spawn(*arguments, *config["Entrypoint"], *config["Cmd"], command=BUILDAH)


async def test_the_app(rig):
    name = container("app", "--build-arg", f"BUILD_VERSION={MANIFEST['version']}")
    assert inside(name, "id", "-u") == "0"
    assert inside(name, "bms-gateway", "--version") == f"bms-gateway {__version__}"
    inside(name, "python", "-c", "import aiobmsble")
    await rig.start_broker()
    await rig.add("shed", "jk", "tcp")
    supervisor = await rig.enter_async_context(Supervisor(rig, broker_at(rig.broker.port)))
    (supervisor.folder / "gateway.toml").write_text(
        tomli_w.dumps({"devices": rig.config["devices"]})
    )
    paths = {key: value for key, value in MANIFEST["environment"].items() if value.startswith("/")}
    env = [f"--env={key}={value}" for key, value in (supervisor.environment() | paths).items()]
    (supervisor.data / "options.json").chmod(0o600)
    reading = rig.state("shed")
    app = start(rig, name, *env, f"-v={supervisor.data}:/data", f"-v={supervisor.folder}:/config")
    assert (await reading)["voltage"] > 40
    await app.stop()
    await rig.inbox.settles(f"{ROOT}/status", "offline")
    assert (supervisor.data / "home.sqlite3").exists()


async def test_the_plain_container(rig):
    name = container("plain")
    assert inside(name, "id", "-u") == "1000"
    await rig.start_broker()
    await rig.add("shed", "jk", "tcp")
    del rig.config["gateway"]
    reading = rig.state("shed")
    gateway = start(rig, name, f"-v={rig.write_config()}:/etc/bms-gateway/gateway.toml")
    assert (await reading)["voltage"] > 40
    await gateway.stop()
    await rig.inbox.settles(f"{ROOT}/status", "offline")
