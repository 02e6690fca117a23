import tracemalloc

from gateway.model import Reading
from gateway.outputs.encoding import encode


def test_a_payload_holds_no_more_memory_than_its_length():
    payload = Reading(cell_voltages=[3.3] * 16).as_payload()
    tracemalloc.start()
    kept = [encode(payload) for _ in range(1000)]
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 2 * sum(map(len, kept))
