"""The peer, in an environment of its own."""

import subprocess
import sys

from bench.support.machine import CACHE

VERSION = "0.16.56"
TOPIC = "peer/mpp-solar"
_HOME = CACHE / f"mppsolar-{VERSION}"
_PROGRAM = _HOME / "bin/mpp-solar"
_CONFIG = """\
[SETUP]
pause=1
mqtt_broker=127.0.0.1
mqtt_port={broker_port}
log_file={folder}/mppsolar.log

[pack]
protocol=jkserial
porttype=jkserial
port={port}
baud=115200
command=getBalancerData
outputs=json_mqtt
tag=peer
"""


def install():
    if not _PROGRAM.exists():
        subprocess.run([sys.executable, "-m", "venv", _HOME], check=True)
        pip = [_HOME / "bin/python", "-m", "pip", "install", "--quiet", f"mppsolar=={VERSION}"]
        subprocess.run(pip, check=True, stdout=sys.stderr, timeout=600)


def start(stage, port):
    config = stage.folder / "mppsolar.conf"
    config.write_text(_CONFIG.format(broker_port=stage.broker.port, folder=stage.folder, port=port))
    return stage.spawn(
        *("-C", config, "--daemon", "--pidfile", stage.folder / "mppsolar.pid"),
        # Named here too, so that it can never fall back on a real broker at localhost:1883.
        *("--mqttbroker", "127.0.0.1", "--mqttport", stage.broker.port),
        command=[_PROGRAM],
        env={"PATH": str(_PROGRAM.parent)},  # where it finds systemctl, it demands cysystemd
    )
