"""Real InfluxDB and VictoriaMetrics, on loopback. `tests/support/install` unpacks them."""

import asyncio
import json
import re
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import aiohttp
import tomli_w

from tests.support.ports import free_port
from tests.support.waiting import PATIENCE, until

_UNPACKED = Path(__file__).parents[2] / ".cache/databases/usr/bin"


def _program(name):
    found = shutil.which(name, path=_UNPACKED) or shutil.which(name)
    assert found, f"{name} is missing; run tests/support/install"
    return found


class _Server:
    def __init__(self, folder):
        self.port = free_port()
        self.origin = f"http://127.0.0.1:{self.port}"
        self.folder = folder / f"database-{self.port}"
        self.folder.mkdir()
        self.process = None
        self.login = {}
        """The header that a query needs."""

    async def __aenter__(self):
        try:
            await self.start()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_):
        if self.process:
            self.process.kill()
            self.process.wait()

    async def start(self):
        with (log := self.folder / "log").open("a") as file:
            self.process = subprocess.Popen(self._command(), stdout=file, stderr=file)
        give_up_at = time.monotonic() + PATIENCE
        while True:
            with suppress(aiohttp.ClientError):
                await self._request("GET", "/ping")
                return
            assert time.monotonic() < give_up_at, log.read_text()
            await asyncio.sleep(0.1)

    async def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        await until(lambda: self.process.poll() is not None)

    async def holds(self, field, where, timeout=PATIENCE):
        """`samples(field)`, once they meet the condition."""
        give_up_at = time.monotonic() + timeout
        while not where(samples := await self.samples(field)):
            assert time.monotonic() < give_up_at, f"the database has only {str(samples)[:3000]}"
            await asyncio.sleep(0.3)
        return samples

    async def _request(self, method, path, **query):
        async with (
            aiohttp.ClientSession(self.origin, headers=self.login) as http,
            http.request(method, path, params=query) as response,
        ):
            text = await response.text()
            assert response.ok, text
            return text


class InfluxDb(_Server):
    name = "InfluxDB"

    def __init__(self, folder, **http):
        """`http` is more of its configuration's table of that name."""
        super().__init__(folder)
        self.write_url = f"{self.origin}/write?db=bms"
        self._config = {
            "reporting-enabled": False,
            "bind-address": f"127.0.0.1:{free_port()}",
            "meta": {"dir": str(self.folder / "meta")},
            "data": {"dir": str(self.folder / "data"), "wal-dir": str(self.folder / "wal")},
            "monitor": {"store-enabled": False},
            "http": {"bind-address": f"127.0.0.1:{self.port}", "log-enabled": False} | http,
        }

    async def __aenter__(self):
        await super().__aenter__()
        if not self._config["http"].get("auth-enabled"):
            await self.query("CREATE DATABASE bms")
        return self

    def _command(self):
        (config := self.folder / "influxdb.conf").write_text(tomli_w.dumps(self._config))
        return [_program("influxd"), "-config", config]

    async def query(self, text):
        """A dict for each row, with its tags. Times are in ms."""
        answer = await self._request("POST", "/query", db="bms", epoch="ms", q=text)
        (result,) = json.loads(answer)["results"]
        assert "error" not in result, result
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", [])
            for values in series["values"]
        ]

    async def samples(self, field):
        """Sorted `(site, device, time in ms, value)`."""
        rows = await self.query(f'SELECT "{field}" FROM bms GROUP BY *')
        return sorted((row["site"], row["device"], row["time"], row[field]) for row in rows)

    async def count(self, field):
        rows = await self.query(f'SELECT count("{field}") FROM bms')
        return rows[0]["count"] if rows else 0

    async def lines_written(self):
        parts = json.loads(await self._request("GET", "/debug/vars"))
        return parts[f"httpd:127.0.0.1:{self.port}"]["values"]["pointsWrittenOK"]


class VictoriaMetrics(_Server):
    """It reports no usage, so there is nothing to turn off."""

    name = "VictoriaMetrics"

    def __init__(self, folder, flags=("-dedup.minScrapeInterval=1ms",)):
        super().__init__(folder)
        self.write_url = f"{self.origin}/write"
        self._flags = flags

    def _command(self):
        where = f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}/data"
        at_once = "-search.disableCache", "-search.latencyOffset=1ms"
        return [_program("victoria-metrics"), *where, *at_once, *self._flags]

    async def query(self, text):
        """A dict for each series, with its labels and its `value`."""
        await self._request("GET", "/internal/force_flush")
        answer = json.loads(await self._request("GET", "/api/v1/query", query=text))
        return [e["metric"] | {"value": float(e["value"][1])} for e in answer["data"]["result"]]

    async def samples(self, field):
        """Sorted `(site, device, time in ms, value)`."""
        await self._request("GET", "/internal/force_flush")
        lines = await self._request("GET", "/api/v1/export", **{"match[]": f"bms_{field}"})
        return sorted(
            (series["metric"]["site"], series["metric"]["device"], *sample)
            for series in map(json.loads, filter(None, lines.split("\n")))
            for sample in zip(series["timestamps"], series["values"], strict=True)
        )

    async def count(self, field):
        rows = await self.query(f"sum(count_over_time(bms_{field}[1d]))")
        return int(rows[0]["value"]) if rows else 0

    async def lines_written(self):
        metrics = await self._request("GET", "/metrics")
        return int(re.search(r'vm_protoparser_rows_read_total{type="influx"} (\d+)', metrics)[1])
