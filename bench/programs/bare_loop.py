"""The floor: poll one JK pack, decode and publish, on our libraries, and do nothing else."""

import asyncio
import sys

import aiomqtt
import orjson
import serial_asyncio

from gateway.protocols.jk import frame
from gateway.protocols.jk.registers import split_registers
from gateway.protocols.jk.telemetry import decode_reading


async def main(port, broker_port, topic):
    reader, writer = await serial_asyncio.open_serial_connection(url=port, baudrate=115200)
    async with aiomqtt.Client("127.0.0.1", int(broker_port)) as client:
        while True:
            writer.write(frame.READ_ALL)
            head = await reader.readexactly(frame.FRAMES.header_size)
            reply = head + await reader.readexactly(frame.FRAMES.size(head) - len(head))
            reading = decode_reading(split_registers(frame.parse(reply).payload))
            await client.publish(topic, orjson.dumps(reading.as_payload()))
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
