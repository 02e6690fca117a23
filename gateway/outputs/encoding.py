"""Payloads as JSON."""

import orjson


def encode(payload: object) -> bytes:
    # orjson's result keeps its whole 16 KiB buffer, and we hold on to many payloads.
    return bytes(memoryview(orjson.dumps(payload)))
