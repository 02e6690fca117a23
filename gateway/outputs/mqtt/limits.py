"""The limits that a broker announces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from paho.mqtt.properties import Properties

# A packet's type and length, its id, and the length of its topic.
_MAX_HEADER_BYTES = 9


@dataclass(frozen=True)
class BrokerLimits:
    """What a broker allows. Only MQTT 5 tells them; in 3.1.1 it hangs up on what exceeds one."""

    retain: bool = True
    wildcards: bool = True
    max_qos: int = 1
    max_packet: float = math.inf
    max_keepalive: float = math.inf

    @classmethod
    def announced_in(cls, connack: Properties | None) -> Self:
        return cls(
            retain=bool(getattr(connack, "RetainAvailable", True)),
            wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
            max_qos=min(1, getattr(connack, "MaximumQoS", 1)),
            max_packet=getattr(connack, "MaximumPacketSize", math.inf),
            max_keepalive=getattr(connack, "ServerKeepAlive", 0) or math.inf,
        )

    def max_payload(self, topic: str) -> float:
        return self.max_packet - _MAX_HEADER_BYTES - len(topic.encode())

    def consequences(self) -> Iterator[str]:
        """Each limit and what it means for the owner, as words that follow "the broker"."""
        if not self.retain:
            yield (
                "does not allow retained messages, so a late subscriber misses status, "
                "availability, info and settings, and it keeps no copy of the energy counters"
            )
        if not self.wildcards:
            yield "does not allow wildcard subscriptions, so no command can arrive"
        if not self.max_qos:
            yield "allows only QoS 0, so it may drop events and backfill for a subscriber"
        if self.max_packet < math.inf:
            yield f"has a packet size limit of {self.max_packet} bytes, so nothing larger is sent"
        if self.max_keepalive < math.inf:
            yield f"limits the keepalive to {self.max_keepalive} s, so the heartbeat keeps to that"


NO_LIMITS = BrokerLimits()
