"""The tests' rig, but with the product's own defaults, and light enough for hundreds of packs."""

from bench.support.subscriber import Subscriber
from gateway.simulation.hosts import TcpHost
from tests.support.mosquitto import Mosquitto
from tests.support.process import Process
from tests.support.rig import ROOT, Rig, simulator
from tests.support.waiting import until

# A subscriber that shares its process with the simulators may lag. That is not the gateway's loss.
_NEVER_DROP = "max_queued_messages 0"


class Stage(Rig):
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        super().__init__(folder)

    async def add(self, device_id, protocol, link="pty", *, sim=None, **keys):
        """As `Rig.add`, without the faster paces that keep tests short."""
        sim = sim or simulator(protocol)
        period = sim.period
        await super().add(device_id, protocol, link, sim=sim, **keys)
        sim.period = period
        if "interval" not in keys:
            del self.config["devices"][device_id]["interval"]
        return sim

    async def attach(self, device_id, protocol, host, **keys):
        """Configure a pack on a host of the scenario's own making."""
        self.hosts[device_id] = await self.enter_async_context(host)
        self.config["devices"][device_id] = {"protocol": protocol} | host.device_keys | keys

    async def add_tcp_packs(self, count, protocol="jk", **keys):
        """Each behind a converter of its own. Returns their ids."""
        ids = [f"pack{number}" for number in range(count)]
        for seed, device_id in enumerate(ids):
            await self.attach(
                device_id, protocol, TcpHost([simulator(protocol, seed=seed)]), **keys
            )
        return ids

    async def start_broker(self, extra=_NEVER_DROP):
        self.broker = await self.enter_async_context(Mosquitto(self.folder, extra))
        self.config["mqtt"]["url"] = self.broker.url
        self.inbox = await self.listen(f"{ROOT}/+/availability")

    async def subscribe(self, kind=Subscriber):
        if not self.broker:
            await self.start_broker()
        return await self.enter_async_context(kind(self.broker.port))

    async def launch(self, expected=None, **options):
        """Run the daemon, and wait until the expected devices, or else all, are online."""
        topics = {f"{ROOT}/{each}/availability" for each in expected or self.config["devices"]}
        gateway = await self.start(wait=False, **options)
        await until(
            lambda: topics <= {heard.topic for heard in self.inbox.heard if heard.raw == b"online"},
            timeout=90,
            explain=lambda: gateway.log,
        )
        return gateway

    def spawn(self, *arguments, **options):
        """As `Rig.spawn`, which would print the log into our table."""
        process = Process(self.folder, *arguments, **options)
        self.callback(process.kill)
        return process
