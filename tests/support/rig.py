"""A whole site for one test: simulated packs, Mosquitto, a subscriber and the real daemon."""

import itertools
from contextlib import AsyncExitStack

import tomli_w

from gateway import protocols
from gateway.protocols.base.driver import BusAddress
from gateway.protocols.base.simulator import SimulatedPack
from gateway.simulation.devices import simulate
from gateway.simulation.hosts import PtyHost, TcpHost
from tests.support.bluez import Bluez
from tests.support.inbox import Inbox
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.process import Process

ROOT = "bms/home"
EVERYTHING = ["switches", "settings", "maintenance"]


def simulator(protocol, bus_address=None, quirks=False, **pack):
    return simulate(protocols.family(protocol), SimulatedPack(**pack), bus_address, quirks=quirks)


class Rig(AsyncExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.config = {
            "gateway": {"state_dir": str(folder / "state")},
            "mqtt": {},
            "devices": {},
        }
        self.hosts = {}
        self.bluez = None
        self.broker = self.inbox = self.gateway = None
        self._command_ids = itertools.count(1)

    async def add(self, device_id, protocol, link="pty", *, sim=None, **keys):
        """Simulate a pack on a pty, tcp or ble, and configure it. Returns the simulator."""
        sim = sim or simulator(protocols.family(protocol, ble=link == "ble").name)
        if sim.period:
            sim.period = 0.3
        host = self.hosts[device_id] = await self.host([sim], link, device_id)
        where = host.device_keys
        if link == "ble":
            self.bluez = self.bluez or Bluez()
            where = {"ble": self.bluez.add(protocols.family(protocol, ble=True).gatt, host.port)}
        self.config["devices"][device_id] = {"protocol": protocol, "interval": 0.2} | where | keys
        return sim

    async def add_bus(self, protocol, addresses, link="pty", *, dead=(), **keys):
        """Packs named p0, p1... on one wire. Each has its address as its cycle count."""
        sims = {
            a: simulator(protocol, BusAddress(a, shares_link=True), cycles=a) for a in addresses
        }
        host = self.hosts["bus"] = await self.host(list(sims.values()), link, "bus")
        for address in sorted([*addresses, *dead]):
            where = host.device_keys | {"address": address}
            self.config["devices"][f"p{address}"] = {"protocol": protocol} | where | keys
        return sims

    async def host(self, sims, link="pty", name="port"):
        host = PtyHost(sims, self.folder / name) if link == "pty" else TcpHost(sims, free_port())
        return await self.enter_async_context(host)

    async def start_broker(self, extra=""):
        self.broker = await self.enter_async_context(Mosquitto(self.folder, extra))
        self.config["mqtt"].setdefault("url", self.broker.url)
        self.inbox = await self.listen()

    async def listen(self, topic="#"):
        """A new subscriber, which first hears what is retained."""
        return await self.enter_async_context(Inbox(self.broker.port, topic))

    async def environment(self):
        if not self.bluez:
            return {}
        if not self.bluez.env:
            self.push_async_callback(self.bluez.stop)
            await self.bluez.start()
        return self.bluez.env

    def write_config(self):
        (path := self.folder / "gateway.toml").write_text(tomli_w.dumps(self.config))
        return path

    async def start(self, *arguments, env=None, wait=True, **options):
        """Run the daemon, and wait until every device is online."""
        if not self.broker:
            await self.start_broker()
        env = await self.environment() | (env or {})
        readings = (
            [self.inbox.next(f"{ROOT}/{d}/state") for d in self.config["devices"]] if wait else []
        )
        self.gateway = self.spawn("run", "-c", self.write_config(), *arguments, env=env, **options)
        for reading in readings:
            await reading
        return self.gateway

    def spawn(self, *arguments, **options):
        process = Process(self.folder, *arguments, **options)
        self.callback(lambda: print(process.log))  # shown if the test fails
        self.callback(process.kill)
        return process

    def state(self, device_id, where=lambda _: True, **waiting):
        return self.inbox.next(f"{ROOT}/{device_id}/state", where, **waiting)

    async def availability(self, device_id, wanted, **waiting):
        await self.inbox.settles(f"{ROOT}/{device_id}/availability", wanted, **waiting)

    def has_stayed_online(self, device_id):
        """Whether `offline` comes first depends on which is quicker, the broker or the pack."""
        heard = self.inbox.payloads(f"{ROOT}/{device_id}/availability")
        return heard in (["online"], ["offline", "online"])

    async def command(self, device_id, name, value, **more):
        """Send `set/NAME`, and return its result."""
        command_id = next(self._command_ids)
        body = {"value": value, "id": command_id} | more
        await self.inbox.publish(f"{ROOT}/{device_id}/set/{name}", body)
        return await self.inbox.first(f"{ROOT}/{device_id}/result", lambda r: r["id"] == command_id)
