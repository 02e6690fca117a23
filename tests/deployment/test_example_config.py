"""config/gateway.toml is valid, complete and true."""

import re
import tomllib
from importlib.util import find_spec
from typing import get_args

import pytest
import tomli_w

from gateway.config.schema import Config
from tests.deployment.files import CHECKOUT, shipped
from tests.support.certificates import make_certificate
from tests.support.process import run

pytestmark = pytest.mark.shared_clock

EXAMPLE = "config/gateway.toml"


def switched_on(skip=lambda _line: False):
    lines = [line for line in shipped(EXAMPLE).splitlines() if not skip(line)]
    return tomllib.loads("\n".join(re.sub(r"^#(?=[\w\[])", "", line) for line in lines))


def tables_of(config, name):
    """The model of a section, and its tables: one, or one for each device or bank."""
    annotation = Config.model_fields[name].annotation
    if arguments := get_args(annotation):
        return arguments[1], list(config[name].values())
    return annotation, [config[name]]


async def test_it_is_valid_and_allows_no_write():
    outcome = await run("check", "-c", CHECKOUT / EXAMPLE)
    assert outcome.status == 0, outcome.stderr
    assert re.search(r"shed: jk, .*read-only", outcome.stdout)


@pytest.mark.parametrize("left_off", ["password", "password_file"])
async def test_it_is_valid_with_every_key_switched_on(tmp_path, left_off):
    config = switched_on()
    certificate, key = make_certificate(tmp_path, "client")
    (password := tmp_path / "password").write_text("secret\n")
    files = {"ca": certificate, "cert": certificate, "key": key, "password": password}
    for broker in config["mqtt"], config["uplink"]:
        broker |= {f"{name}_file": str(path) for name, path in files.items()}
        broker["url"] = broker["url"].replace("mqtt:", "mqtts:")
    config["web"]["password_file"] = str(password)
    for table in "mqtt", "uplink", "web":
        del config[table][left_off]
    if not find_spec("aiobmsble"):
        del config["devices"]["van"]
    (path := tmp_path / "gateway.toml").write_text(tomli_w.dumps(config))

    outcome = await run("check", "-c", path)
    assert outcome.status == 0, outcome.stderr
    assert "bank all: shed, house" in outcome.stdout


@pytest.mark.parametrize("section", Config.model_fields)
def test_it_shows_every_key(section):
    model, tables = tables_of(switched_on(), section)
    assert set().union(*tables) == set(model.model_fields)


def test_a_value_not_marked_as_an_example_is_the_default():
    whole = Config.model_validate(switched_on())
    only_examples = switched_on(skip=lambda line: re.match(r"#\w+ = ", line) and "e.g." not in line)
    assert only_examples != switched_on()
    assert Config.model_validate(only_examples) == whole
