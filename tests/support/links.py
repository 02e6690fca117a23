"""Drivers with no runtime around them."""

import asyncio

from gateway import protocols
from gateway.links.endpoint import Endpoint
from gateway.links.link import Link
from gateway.model.battery import Health
from gateway.protocols.base.driver import BusAddress


class ScriptedLink(Link):
    """`answer` gets each request, and returns the pieces that come back."""

    def __init__(self, answer):
        super().__init__(Endpoint("serial", "/scripted"))
        self.sent = []
        self._answer = answer

    def arrive(self, data, after=0):
        asyncio.get_running_loop().call_later(after, self._received, data)

    async def _open(self):
        pass

    async def _send(self, data):
        self.sent.append(data)
        for piece in self._answer(data) or ():
            asyncio.get_running_loop().call_soon(self._received, piece)

    async def _close(self):
        pass


def connect(protocol, answer, bus_address=None):
    """A driver, and its link. The gaps between frames are left out."""
    family = protocols.family(protocol)
    driver = family.driver(bus_address or BusAddress(family.usual_addresses[0]), Health())
    driver.may_write = True
    driver.attach(link := ScriptedLink(answer))
    if hasattr(driver, "requester"):
        driver.requester.gap = 0
    return driver, link


def row(protocol, name):
    return next(each for each in protocols.family(protocol).settings if each.name == name)


def only(protocol, data):
    """The one message in some hex or bytes."""
    [message] = protocols.decode(protocol, bytes.fromhex(data) if isinstance(data, str) else data)
    return message
