import pytest

from gateway.model import Reading
from gateway.runtime.readings.energy import Meter, Meters
from gateway.store import Store


def counted(*samples, longest_gap=3600):
    meter = Meter()
    for seconds, watts in samples:
        meter.add(watts, seconds, longest_gap)
    return meter.charged, meter.discharged


def shown(meter):
    meter.stamp(reading := Reading())
    return reading.energy_in, reading.energy_out


@pytest.mark.parametrize(
    ("samples", "watt_hours"),
    [
        ([(0, 1000), (3600, 1000)], (1000, 0)),
        ([(0, 0), (3600, -1000)], (0, 500)),
        ([(0, 3000), (3600, -1000)], (1125, 125)),
        ([(0, 1000), (3601, 1000), (3637, 1000)], (10, 0)),
        ([(0, 1000), (10, None), (20, 1000)], (0, 0)),
    ],
)
def test_integration(samples, watt_hours):
    assert counted(*samples) == pytest.approx(watt_hours)


async def test_only_what_is_saved_is_shown_and_fractions_are_kept(tmp_path):
    for expected in 0, 0.001, 0.002:
        meters = Meters(store := Store(tmp_path / "state.sqlite3"))
        meter = meters.meter("pack")
        assert shown(meter) == (None, None)
        await meters.load()
        before = shown(meter)
        meter.charged += 0.7
        assert shown(meter) == before
        await meters.save()
        assert shown(meter) == (expected, 0)
        await store.close()


async def test_what_is_counted_while_the_disk_is_away_is_saved_when_it_returns(tmp_path):
    (folder := tmp_path / "state").write_text("a file, where the folder should be")
    meters = Meters(store := Store(folder / "state.sqlite3"))
    meter = meters.meter("pack")
    meter.discharged = 5
    await meters.save()
    assert shown(meter) == (None, None)
    assert store.error
    folder.unlink()
    await meters.save()
    assert (shown(meter), store.error) == ((0, 0.005), None)
    await store.close()


async def test_all_packs_are_saved_in_one_transaction(tmp_path):
    def commits():
        return int.from_bytes(store.path.read_bytes()[24:28])

    meters = Meters(store := Store(tmp_path / "state.sqlite3"))
    await meters.load()
    before = commits()
    for number in range(16):
        meters.meter(f"pack{number}").charged = 1.0
    await meters.save()
    await meters.save()
    assert commits() == before + 1
    await store.close()
