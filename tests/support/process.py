"""The real command, in a process of its own."""

import asyncio
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.virtual_time.clock import clock
from tests.support.virtual_time.follower import Follower
from tests.support.waiting import until

COMMAND = [sys.executable, "-m", "gateway"]
_RUN_TIMEOUT = 180


def environment(**more):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("BMS_")}
    return inherited | {"COLUMNS": "120"} | more


class Process:
    def __init__(self, folder, *arguments, env=None, command=COMMAND, **options):
        """`options` go to `subprocess.Popen`. On the shared clock, `stdin` is a path."""
        clock.admit("the command")
        number = len(list(folder.glob("*.stderr")))
        self._stdout, self._stderr = folder / f"{number}.stdout", folder / f"{number}.stderr"
        arguments, options = list(map(str, arguments)), {"cwd": folder} | options
        options["env"] = environment(**env or {})
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            if clock.is_running:
                _require_forkable(command, env or {})
                streams = {"stdin": os.devnull, "stdout": self._stdout, "stderr": self._stderr}
                self._process = Follower(arguments, **streams | options)
            else:
                streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
                self._process = subprocess.Popen([*command, *arguments], **streams | options)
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
        self._process.send_signal(signal.SIGKILL)
        self._process.wait()


def _require_forkable(command, env):
    needs_a_new_interpreter = any(name.startswith(("PYTHON", "LD_")) for name in env)
    assert command == COMMAND, "only our own command can share the clock; mark this test real_time"
    assert not needs_a_new_interpreter, f"a fork would ignore {env}; mark this test real_time"


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


async def run(*arguments, stdin=b"", env=None, cwd=None):
    """Run a command to its end, while the simulators in this process go on."""
    run_it = _run_on_the_shared_clock if clock.is_running else _run_in_real_time
    outcome = await run_it(arguments, stdin, env or {}, cwd or Path.cwd())
    assert "Traceback" not in outcome.stderr, outcome.stderr
    return outcome


async def _run_in_real_time(arguments, stdin, env, cwd):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, arguments), env=environment(**env), cwd=cwd, **pipes
    )
    try:
        stdout, stderr = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
    return Outcome(process.returncode, stdout.decode(), stderr.decode())


async def _run_on_the_shared_clock(arguments, stdin, env, cwd):
    with TemporaryDirectory() as folder:
        (typed := Path(folder, "stdin")).write_bytes(stdin)
        process = Process(Path(folder), *arguments, env=env, cwd=cwd, stdin=typed)
        try:
            status = await process.ended(timeout=_RUN_TIMEOUT)
        finally:
            process.kill()
        return Outcome(status, process.output, process.log)
