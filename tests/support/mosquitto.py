"""A real Mosquitto."""

import getpass
import shutil
import subprocess

from tests.support.ports import free_port, is_listening
from tests.support.virtual_time.clock import clock
from tests.support.virtual_time.servers import watch_server
from tests.support.waiting import until


class Mosquitto:
    """`port` takes anyone. `extra` is more configuration, such as a listener that does not."""

    def __init__(self, folder, extra=""):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.extra = extra
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._log = folder / f"mosquitto-{self.port}.log"
        self._process = None

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        self.stop()

    async def start(self):
        clock.admit("Mosquitto")
        self._config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{self.extra}\n"
        )
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        with self._log.open("a") as log:
            self._process = subprocess.Popen([program, "-c", self._config], stderr=log)
        watch_server(self._process)
        await until(lambda: is_listening(self.port), explain=self._log.read_text)

    def stop(self):
        """It keeps nothing, so it comes back empty."""
        if self._process:
            self._process.kill()
            self._process.wait()
