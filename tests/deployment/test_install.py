"""What the installer and the container bring along."""

import re
import socket
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement

from gateway.config.broker_url import BrokerUrl
from gateway.errors import LinkError
from gateway.links.endpoint import Endpoint
from gateway.links.factory import make_link
from gateway.outputs.mqtt.diagnosis import diagnose
from tests.deployment.files import shipped


@pytest.mark.parametrize(("python", "wanted"), [("3.11", []), ("3.13", ["aiobmsble"])])
def test_the_installer_includes_aiobmsble_where_the_python_allows_it(tmp_path, python, wanted):
    function = re.search(r"(?ms)^install_program\(\) \{.*?^\}", shipped("systemd/install.sh"))[0]
    (pip := tmp_path / "bin/pip").parent.mkdir()
    pip.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    pip.chmod(0o755)
    script = f"python3() {{ :; }}; ln() {{ :; }}\n{function}\ninstall_program"
    variables = {"venv": str(tmp_path), "checkout": "/my checkout", "name": "x"}
    arguments = subprocess.check_output(["/bin/sh", "-euc", script], env=variables, text=True)

    extra = re.fullmatch(r"/my checkout\[(\w+)\]", arguments.splitlines()[-1])[1]
    listed = tomllib.loads(shipped("pyproject.toml"))["project"]["optional-dependencies"][extra]
    requirements = map(Requirement, listed)
    assert [r.name for r in requirements if r.marker.evaluate({"python_version": python})] == wanted


def test_the_container_gets_the_hosts_time_zone():
    assert "\n      - /etc/localtime:/etc/localtime:ro\n" in shipped("config/compose.yaml")
    assert " tzdata " in shipped("Dockerfile")


@pytest.mark.parametrize(("host", "has_advice"), [("pi.local", True), ("pi.example", False)])
async def test_a_local_name_that_does_not_resolve_says_what_to_do(monkeypatch, host, has_advice):
    def no_such_name(*_, **__):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", no_such_name)
    messages = [str(diagnose(socket.gaierror(), BrokerUrl(host=host)))]
    for endpoint in Endpoint("tcp", f"{host}:1"), Endpoint("can", f"{host}/can0", via="socketcand"):
        with pytest.raises(LinkError) as failure:
            await make_link(endpoint).open()
        messages.append(str(failure.value))
    assert all("cannot be resolved" in message for message in messages)
    assert ["use the IP address" in message for message in messages] == [has_advice] * 3
