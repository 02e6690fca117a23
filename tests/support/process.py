"""The real command, in a process of its own."""

import asyncio
import os
import signal
import subprocess
import sys
from dataclasses import dataclass

from tests.support.waiting import until

COMMAND = [sys.executable, "-m", "gateway"]


def environment(**more):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("BMS_")}
    return inherited | {"COLUMNS": "120"} | more


class Process:
    def __init__(self, folder, *arguments, env=None, command=COMMAND, **options):
        number = len(list(folder.glob("*.stderr")))
        self._stdout, self._stderr = folder / f"{number}.stdout", folder / f"{number}.stderr"
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            options = {"stdin": subprocess.DEVNULL, "cwd": folder} | options
            self._process = subprocess.Popen(
                [*command, *map(str, arguments)],
                env=environment(**env or {}),
                stdout=stdout,
                stderr=stderr,
                **options,
            )
        self.pid = self._process.pid

    @property
    def output(self):
        return self._stdout.read_text()

    @property
    def log(self):
        return self._stderr.read_text()

    @property
    def is_running(self):
        return self._process.poll() is None

    async def logs(self, words, **waiting):
        await until(lambda: words in self.log, explain=lambda: self.log, **waiting)

    async def ended(self, **waiting):
        await until(lambda: not self.is_running, explain=lambda: self.log, **waiting)
        return self._process.returncode

    async def stop(self, how=signal.SIGTERM):
        self._process.send_signal(how)
        return await self.ended()

    def kill(self):
        self._process.kill()
        self._process.wait()


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


async def run(*arguments, stdin=b"", env=None, cwd=None):
    """Run a command to its end, while the simulators in this process go on."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), env=environment(**env or {}), cwd=cwd, **pipes
    )
    try:
        stdout, stderr = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
    assert b"Traceback" not in stderr, stderr.decode()
    return Outcome(process.returncode, stdout.decode(), stderr.decode())
