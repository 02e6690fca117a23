import subprocess

import pytest

from tests.support.certificates import make_certificate
from tests.support.ports import free_port

pytestmark = pytest.mark.real_time


def expire(folder, name):
    """Sign it anew, with an end that was yesterday."""
    request = f"x509 -x509toreq -in {name}.crt -key {name}.key -out {name}.csr"
    signing = f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -days -1 -out {name}.crt"
    for arguments in f"{request} -copy_extensions copy", f"{signing} -copy_extensions copy":
        subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("expired", "words"),
    [("server", "has expired, or that of its CA"), ("site", "in mqtt.cert_file has expired")],
)
async def test_an_expired_certificate_is_named(rig, expired, words):
    authority, _ = make_certificate(rig.folder, "ca")
    server, server_key = make_certificate(rig.folder, "server", signed_by="ca")
    site, site_key = make_certificate(rig.folder, "site", signed_by="ca")
    expire(rig.folder, expired)
    port = free_port()
    await rig.start_broker(
        f"listener {port} 127.0.0.1\ncafile {authority}\ncertfile {server}\nkeyfile {server_key}\n"
        "require_certificate true\nuse_identity_as_username true\n"
    )
    files = {"ca_file": authority, "cert_file": site, "key_file": site_key}
    rig.config["mqtt"] = {"url": f"mqtts://localhost:{port}"} | files
    await rig.add("pack", "jk")
    gateway = await rig.start(wait=False)
    await gateway.logs(words)
    assert "ca_file" not in gateway.log
