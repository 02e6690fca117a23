"""The rules by which the Supervisor finds and loads the app. It drops a misspelt key silently."""

import re
import struct
import subprocess

import pytest
import yaml

from gateway import __version__
from gateway.cli.run import LogLevel
from gateway.config.schema import MqttConfig, UplinkConfig
from gateway.model import Access
from tests.app.supervisor import MANIFEST
from tests.deployment.files import CHECKOUT, shipped

pytestmark = pytest.mark.virtual_clock

KNOWN_KEYS = {
    *("name", "slug", "version", "description", "arch", "stage", "services", "uart", "host_dbus"),
    *("ingress", "panel_icon", "panel_title", "backup", "timeout", "tmpfs", "map", "environment"),
    *("options", "schema"),
}


def test_the_keys_are_known_and_the_version_is_the_packages():
    assert MANIFEST.keys() == KNOWN_KEYS
    assert MANIFEST["version"] == __version__
    assert all(isinstance(value, str) for value in MANIFEST["environment"].values())
    assert yaml.safe_load(shipped("repository.yaml"))["name"]


def test_no_other_file_is_taken_for_an_app_or_a_build_file():
    listing = ["git", "-C", CHECKOUT, "ls-files", "--cached", "--others", "--exclude-standard"]
    files = subprocess.run(listing, capture_output=True, text=True, check=True).stdout.splitlines()
    special = re.compile(r"(.*/)?((config|build|repository)\.(ya?ml|json)|Dockerfile\..*)")
    assert sorted(filter(special.fullmatch, files)) == ["config.yaml", "repository.yaml"]


def test_each_option_is_a_key_of_ours_and_has_a_label():
    schema = MANIFEST["schema"]
    labels = yaml.safe_load(shipped("translations/en.yaml"))["configuration"]
    assert schema.keys() == labels.keys() == MANIFEST["options"].keys()
    for name, table in ("mqtt", MqttConfig), ("uplink", UplinkConfig):
        assert labels[name]["fields"].keys() == schema[name].keys() <= table.model_fields.keys()
        assert all(label["name"] for label in labels[name]["fields"].values())
    assert schema["allow"] == schema["uplink"]["allow"] == [f"list({'|'.join(Access)})?"]
    assert schema["log_level"] == f"list({'|'.join(LogLevel)})"


@pytest.mark.parametrize(("name", "size"), [("icon.png", (128, 128)), ("logo.png", (250, 100))])
def test_the_pictures_have_the_stores_sizes(name, size):
    assert struct.unpack_from(">II", (CHECKOUT / name).read_bytes(), 16) == size
