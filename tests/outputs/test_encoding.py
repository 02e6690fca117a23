import tracemalloc
from datetime import UTC, datetime

from hypothesis import example, given
from hypothesis import strategies as st

from gateway.model import Reading
from gateway.model.reading import timestamp
from gateway.outputs.encoding import encode


def test_a_payload_holds_no_more_memory_than_its_length():
    payload = Reading(cell_voltages=[3.3] * 16).as_payload()
    tracemalloc.start()
    kept = [encode(payload) for _ in range(1000)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2 * sum(map(len, kept))


@given(st.floats(-1e9, 4e9))
@example(1_800_000_059.9999996)
def test_a_timestamp_is_the_standard_librarys(seconds):
    expected = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    assert timestamp(seconds) == expected.replace("+00:00", "Z")
