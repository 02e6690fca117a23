"""The gateway's state for Prometheus, in base units."""

import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from prometheus_client import Metric
from prometheus_client.registry import Collector

from gateway import __version__
from gateway.model import Reading
from gateway.model.battery import Battery
from gateway.model.quantities import QUANTITIES, Measure, Quantity
from gateway.outputs.health import GatewayHealth

# The end of a metric's name, the factor to its base unit, and the end of its help.
_BASE_UNITS = {
    Measure.VOLTAGE: ("_volts", 1, ""),
    Measure.CELL_VOLTAGE: ("_volts", 1, ""),
    Measure.CURRENT: ("_amperes", 1, "; positive is charging"),
    Measure.POWER: ("_watts", 1, "; positive is charging"),
    Measure.PERCENT: ("_ratio", 0.01, ", 0 to 1"),
    Measure.CHARGE: ("_coulombs", 3600, ""),
    Measure.ENERGY: ("_joules_total", 3_600_000, ""),
    Measure.TEMPERATURE: ("_celsius", 1, ""),
}


class _Series(NamedTuple):
    name: str
    """After `bms_`. A counter's ends in `_total`."""
    help: str
    scale: float = 1


class _Sample(NamedTuple):
    series: _Series
    value: float | None
    labels: Mapping[str, str] = {}


def _series_of(quantity: Quantity) -> _Series:
    suffix, scale, note = _BASE_UNITS.get(quantity.measure, ("", 1, ""))
    return _Series(f"{quantity.metric}{suffix}", f"{quantity.label}{note}.", scale)


_READING = {quantity.key: _series_of(quantity) for quantity in QUANTITIES if quantity.metric}
# By the attribute of `Health`.
_LINK = {
    "readings": _Series("readings_total", "Valid readings."),
    "timeouts": _Series("timeouts_total", "Requests that got no reply in time."),
    "bad_frames": _Series("bad_frames_total", "Frames that were corrupt."),
    "implausible": _Series("implausible_readings_total", "Readings that were withheld."),
    "reconnects": _Series("reconnects_total", "Times that the link was opened again."),
}
_CELL = _Series("cell_voltage_volts", "Voltage of one cell.")
_PROBE = _Series("temperature_celsius", "Temperature at one cell probe.")
_ALARMS = _Series("alarms", "Tripped protections and faults.")
_WARNINGS = _Series("warnings", "Thresholds crossed.")
_ACTIVE = _Series("alarm_active", "1 for each alarm or warning that is raised.")
_MISSING = _Series("missing_members", "Members of a bank that are offline.")
_ONLINE = _Series("online", "Whether the battery has a fresh reading.")
_AGE = _Series("reading_age_seconds", "Time since the last valid reading.")
_DEVICE = _Series("device_info", "What the battery is.")
_GATEWAY = _Series("gateway_info", "Id and version of the gateway.")
_UPTIME = _Series("gateway_uptime_seconds", "Time since the gateway started.")
_CONNECTED = _Series("gateway_broker_connected", "Whether the broker is connected.")
_BUFFERED = _Series("gateway_buffered_messages", "Messages that wait for the broker.")
_DROPPED = _Series("gateway_dropped_messages_total", "Messages that the buffer had no room for.")
_UPLINK_CONNECTED = _Series("gateway_uplink_connected", "Whether the uplink is connected.")
_UPLINK_BUFFERED = _Series("gateway_uplink_buffered_messages", "Messages that wait for the uplink.")
_UPLINK_DROPPED = _Series(
    "gateway_uplink_dropped_messages_total", "Messages that the uplink's buffer had no room for."
)
_STORE = _Series("gateway_store_ok", "Whether the state file can be written.")


class GatewayCollector(Collector):
    """Reads the state at each scrape. It changes nothing, so it may run in a thread."""

    def __init__(self, health: GatewayHealth) -> None:
        self._health = health

    def collect(self) -> Iterable[Metric]:
        metrics: dict[_Series, Metric] = {}

        def add(samples: Iterable[_Sample], **shared: str) -> None:
            for series, value, labels in samples:
                if value is not None:
                    if series not in metrics:
                        metrics[series] = _metric(series)
                    scaled = round(value * series.scale, 6)
                    metrics[series].add_sample(f"bms_{series.name}", {**shared, **labels}, scaled)

        add(_gateway_samples(self._health))
        for battery in list(self._health.batteries.values()):  # a bank may appear meanwhile
            add(_battery_samples(battery), device=battery.id)
        return metrics.values()


def _metric(series: _Series) -> Metric:
    name = series.name.removesuffix("_total")
    kind: Literal["gauge", "counter"] = "gauge" if name == series.name else "counter"
    return Metric(f"bms_{name}", series.help, kind)


def _gateway_samples(health: GatewayHealth) -> Iterator[_Sample]:
    yield _Sample(_GATEWAY, 1, {"id": health.id, "version": __version__})
    yield _Sample(_UPTIME, time.monotonic() - health.started_at)
    yield _Sample(_CONNECTED, health.broker.connection is not None)
    yield _Sample(_BUFFERED, health.buffered)
    yield _Sample(_DROPPED, health.dropped)
    yield _Sample(_STORE, health.store.error is None)
    if uplink := health.uplink:
        yield _Sample(_UPLINK_CONNECTED, uplink.client.connection is not None)
        yield _Sample(_UPLINK_BUFFERED, uplink.buffer.waiting)
        yield _Sample(_UPLINK_DROPPED, uplink.buffer.dropped)


def _battery_samples(battery: Battery) -> Iterator[_Sample]:
    labels = {"name": battery.name, "protocol": battery.protocol}
    for fact in "manufacturer", "model", "firmware":
        labels[fact] = getattr(battery.info, fact, None) or ""
    yield _Sample(_DEVICE, 1, labels | {"kind": "pack" if battery.link else "bank"})
    yield _Sample(_ONLINE, battery.online)
    if battery.link:
        yield from (_Sample(series, getattr(battery.health, key)) for key, series in _LINK.items())
    if reading := battery.reading:
        yield _Sample(_AGE, time.monotonic() - battery.read_at)
        if battery.online:  # Prometheus would store an old value under the time of the scrape
            yield from _reading_samples(reading)


def _reading_samples(reading: Reading) -> Iterator[_Sample]:
    yield from (_Sample(series, getattr(reading, key)) for key, series in _READING.items())
    for number, volts in enumerate(reading.cell_voltages or (), 1):
        yield _Sample(_CELL, volts, {"cell": str(number)})
    for number, celsius in enumerate(reading.temperatures or (), 1):
        yield _Sample(_PROBE, celsius, {"probe": str(number)})
    levels = ("alarm", _ALARMS, reading.alarms), ("warning", _WARNINGS, reading.warnings)
    for level, count, names in levels:
        if names is not None:
            yield _Sample(count, len(names))
            yield from (_Sample(_ACTIVE, 1, {"level": level, "name": name}) for name in names)
    if (missing := reading.extra.get("missing_members")) is not None:
        yield _Sample(_MISSING, len(missing))
