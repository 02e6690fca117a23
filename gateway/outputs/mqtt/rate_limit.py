"""Limits the rate of commands, so that a runaway flow cannot take all the time and memory."""

import time

# For one topic. A device gets twice as much, so a flood on one topic leaves room for the others.
MAX_BURST = 500
MAX_PER_SECOND = 25
_MAX_TOPICS = 256


class _TokenBucket:
    def __init__(self, share: int) -> None:
        self.tokens = float(share * MAX_BURST)
        self._share = share
        self._filled_at = time.monotonic()

    def has_token(self) -> bool:
        now = time.monotonic()
        gained = (now - self._filled_at) * self._share * MAX_PER_SECOND
        self.tokens, self._filled_at = min(self.tokens + gained, self._share * MAX_BURST), now
        return self.tokens >= 1


class CommandRateLimit:
    """The rate of one device's commands, counted in the results that they cause."""

    def __init__(self) -> None:
        self._device = _TokenBucket(share=2)
        self._topics: dict[int, _TokenBucket] = {}
        """By the topic's hash, since a topic can be 64 KiB long."""

    def allows(self, topic: str) -> bool:
        bucket = self._topics.get(hash(topic))
        return self._device.has_token() and (not bucket or bucket.has_token())

    def count(self, topic: str, results: int) -> None:
        if len(self._topics) >= _MAX_TOPICS:
            self._topics.clear()
        self._topics.setdefault(hash(topic), _TokenBucket(share=1)).tokens -= results
        self._device.tokens -= results
