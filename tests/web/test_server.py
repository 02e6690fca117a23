"""The listener: what it answers, and what clients cannot do to the daemon."""

import asyncio
import select
import socket
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from aiohttp.web import RequestHandler
from structlog.testing import capture_logs

from gateway.web import serve
from gateway.web.server import MAX_CONNECTIONS
from tests.support.waiting import until

PATHS = ["/", "/main.js", "/status.json", "/trend.json", "/healthz", "/metrics"]


@contextmanager
def stalled_client(port):
    """Asks for more than the kernel's buffers hold, and reads none of it."""
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        client.connect(("127.0.0.1", port))
        client.sendall(b"GET /style.css HTTP/1.1\r\nHost: gateway\r\n\r\n" * 1000)
        yield client


def has(client, event):
    poll = select.poll()
    poll.register(client, event)
    return bool(poll.poll(0))


async def test_healthz_stays_200_and_tells_what_is_down(rig, http):
    sim = await rig.add("shed", "jk", stale_after=2)
    await rig.start()
    report = await (await http.get("/healthz")).json()
    assert (report["status"], report["devices"]["shed"]["online"]) == ("ok", True)

    sim.silent = True
    await rig.availability("shed", "offline")
    rig.broker.stop()
    await rig.gateway.logs("was lost")
    response = await http.get("/healthz")
    report = await response.json()
    assert (response.status, report["status"]) == (200, "degraded")
    assert (report["broker"]["connected"], report["devices"]["shed"]["online"]) == (False, False)


async def test_the_brokers_password_is_not_shown(rig, http):
    await rig.add("shed", "jk")
    await rig.start_broker()
    rig.config["mqtt"]["url"] = f"mqtt://owner:hunter2@127.0.0.1:{rig.broker.port}"
    await rig.start()
    everything = "".join([await (await http.get(path)).text() for path in PATHS])
    assert rig.broker.url in everything
    assert "hunter2" not in everything


@pytest.mark.parametrize("path", PATHS)
async def test_a_path_can_only_be_read(served, http, path):
    response = await http.get(path)
    assert response.status == 200
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    for method in "POST", "PUT", "DELETE":
        assert (await http.request(method, path)).status == 405


async def test_a_malformed_request_is_not_logged(served, port, caplog):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"GET / HTTP/1.1\r\nno colon\r\n\r\n")
    assert b" 400 " in await reader.readline()
    writer.close()
    assert caplog.records == []


async def test_a_stalled_client_holds_up_no_reading_no_browser_and_no_stop(rig, port, http):
    await rig.add("shed", "jk")
    gateway = await rig.start()
    with stalled_client(port) as client:
        await until(lambda: has(client, select.POLLIN))
        for _ in range(10):
            await rig.state("shed")
            assert (await http.get("/status.json")).status == 200
        assert not has(client, select.POLLRDHUP)
        assert await gateway.stop() == 0
    assert "Traceback" not in gateway.log


async def test_leaving_hangs_up_on_a_stalled_client(health, port, monkeypatch):
    outputs, stalls, pause_writing = [], [], RequestHandler.pause_writing
    monkeypatch.setattr(
        RequestHandler, "pause_writing", lambda handler: stalls.append(pause_writing(handler))
    )
    with ExitStack() as clients:
        async with serve(f"127.0.0.1:{port}", health, outputs):
            clients.enter_context(stalled_client(port))
            await until(lambda: stalls)
        sockets = psutil.Process().net_connections
        await until(lambda: all(each.laddr.port != port for each in sockets()))
    assert outputs == []


async def test_the_oldest_connection_makes_room(served, port, http):
    with ExitStack() as clients:
        idle = [
            clients.enter_context(socket.create_connection(("127.0.0.1", port)))
            for _ in range(MAX_CONNECTIONS)
        ]
        idle[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: gateway\r\n\r\n")
        await until(lambda: has(idle[-1], select.POLLIN))
        assert (await http.get("/healthz")).status == 200
        await until(lambda: has(idle[0], select.POLLRDHUP))
        assert not has(idle[1], select.POLLRDHUP)


async def test_readings_flow_while_the_port_is_in_use_and_the_page_starts_later(rig, port, http):
    await rig.add("shed", "jk")
    with socket.create_server(("127.0.0.1", port)):
        gateway = await rig.start()
        await rig.state("shed")
    await gateway.logs("the status page is at")
    assert (await http.get("/healthz")).status == 200
    assert gateway.log.count(f"127.0.0.1:{port} cannot be used: address already in use") == 1


async def test_a_host_that_is_no_name_is_logged_and_stops_nothing(health, port):
    with capture_logs() as logs:
        async with serve(f"two..dots:{port}", health, []):
            await until(lambda: logs)
    assert "cannot be used: no host has that name" in logs[0]["event"]
