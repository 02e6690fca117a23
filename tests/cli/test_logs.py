"""The forms in which `decode` is given frames."""

import io
import itertools
import json
import os
import tracemalloc
from pathlib import Path

import can
import pytest

from gateway import protocols
from gateway.protocols.jk.frame import READ_ALL
from gateway.traffic import hex_input, log_lines
from gateway.traffic.hex_input import LogDecoder
from tests.support.rig import simulator

pytestmark = pytest.mark.virtual_clock

CAPTURES = os.environ.get("BMS_GATEWAY_CAPTURES")
TELEMETRY = b"~20004642E00200FD37\r"


def decoded(protocol, log):
    file = io.BytesIO(log if isinstance(log, bytes) else log.encode())
    lines = log_lines.log_lines(file, before_waiting=lambda: None)
    return list(LogDecoder(protocols.candidates(protocol)).decode(lines))


def frames(protocol, log):
    return [message.problem or message.raw for _, message in decoded(protocol, log)]


def cut(text, width):
    return [text[start : start + width] for start in range(0, len(text), width)]


FRAME = bytes.fromhex("7F10020A140000000051")


@pytest.mark.parametrize(
    "text",
    [
        "7f10020a140000000051",
        "7F 10 02 0A 14 00 00 00 00 51",
        "7F:10:02:0A:14:00:00:00:00:51",
        "7F-10-02-0A-14-00-00-00-00-51",
        "7F10 020A 1400 0000 0051",
        "{0x7F, 0x10, 0x2, 0xA, 0x14, 0x0, 0x0, 0x0, 0x0, 0x51};",
        "0x7f10020a140000000051",
        r"\x7f\x10\x02\x0a\x14\x00\x00\x00\x00\x51",
        f"2024-01-02 10:11:12,131 DEBUG got {FRAME!r}",
        "[12:34:56][D][uart_debug:114]: <<< 7F.10.02.0A.14.00.00.00.00.51 (10)",
        "12:34:56 7F 10 02 0A 14\nadded 12 to the cafe\n12:34:57.120 00 00 00 00\nRX: 51",
        "Jan 02 10:11:12 pi bms[1234]: rx 7f10020a140000000051\r\n",
        '{"name": "a frame", "hex": "7f10020a140000000051", "soc": 65}',
        "\x1b[0;36m[D]: <<< 7F:10:02:0A:14:00:00:00\x1b[0m\n\x1b[0;36m<<< 00:51\x1b[0m",
        r'[12:34:56][D][uart_debug:158]: <<< "\x7F\x10\x02\n\x14\x00\x00\x00\x00Q"',
        "00000000  7f 10 02 0a 14 00 00 00  00 51                    |.........Q|\n0000000a",
        "00000000: 7f10 020a 1400 0000 0051                 .........Q",
        "7F 10 02 0A 14 5\n00 00 00 00 51",
        "7F 10 02 0A 14\npolled at 1700000000123\npolled at 1700000000124\n00 00 00 00 51",
    ],
)
def test_hex_as_it_is_pasted(text):
    assert frames("bwbm", text) == [FRAME]


@pytest.mark.parametrize(
    "text",
    [
        "  can0  000000F5   [8]  03 05 42 00 00 00 00 00",
        "(1700000000.123456) can0 000000F5#0305420000000000",
        str(can.Message(arbitration_id=0xF5, data=bytes.fromhex("0305420000000000"), channel="a0")),
        "T000000F580305420000000000",
        "03 05 42 00 00 00 00 00",
    ],
)
def test_can_frames_as_they_are_pasted(text):
    assert frames("topbms", text) == [bytes.fromhex("000000F5 0305420000000000")]


@pytest.mark.parametrize(
    "line",
    [
        str(can.Message(arbitration_id=0x355, data=b"\x1a\0\x64\0", is_extended_id=False)),
        "Standard ID: 0x355       DLC: 4  Data: 0x1A 0x00 0x64 0x00",
        "[08:20:05.977][I][canbus:372]: send can_id: 0x355 hex: 1a 0 64 0",
        "10:34:25.782 > Received CAN message: 0x0355 - 1A 00 64 00",
        "0x355 [4] 1A 00 64 00",
        "0x355, 4, 1A, 00, 64, 00",
        "0x355: 1A 00 64 00 - charge and health",
    ],
)
def test_a_log_of_can_frames_gives_their_ids(line):
    assert frames("inverter-can", line) == [bytes.fromhex("00000355 1A006400")]


@pytest.mark.parametrize("line", ["0x355: 26 0 100 0", "0x355: 26 10 100 0"])
def test_decimal_bytes_of_a_can_frame_are_not_read_as_hex(line):
    assert all(message.problem for _, message in decoded("inverter-can", line))


@pytest.mark.parametrize("line", [repr(TELEMETRY[1:-1]), TELEMETRY[1:-1].decode()])
def test_an_ascii_frame_that_is_logged_without_its_marks(line):
    assert frames("seplos", line) == [TELEMETRY]


def esphome(data):
    return '[22:30:50][D][uart_debug:158]: <<< "{}"'.format(data.decode().replace("\r", r"\r"))


@pytest.mark.parametrize(
    "line",
    [
        esphome,
        lambda data: f"2024-01-02 10:11:12,131 DEBUG got {data!r}",
        lambda data: f"Jan 02 10:11:12 pi bms[1234]: rx {data.decode()}",
        lambda data: data.decode(),
        lambda data: f"{esphome(data)}\n[22:30:50][D][sensor:094]: 'Uptime': Sending state 12 s",
    ],
)
def test_ascii_frames_that_a_log_has_cut_at_any_width(line):
    [reply] = simulator("seplos-rs485").receive(TELEMETRY)
    for width in range(8, 170):
        log = "\n".join(map(line, cut(TELEMETRY + reply + reply, width)))
        assert frames("seplos", log) == [TELEMETRY, reply, reply], log


@pytest.mark.parametrize("prefix", ["", "[12:34:56][D][uart:114]: <<< ", "12:34:56 rx "])
@pytest.mark.parametrize("separator", ["", " ", ".", ":"])
def test_hex_that_a_log_has_cut_at_any_width_even_inside_a_byte(prefix, separator):
    [reply] = simulator("bwbm").receive(bytes.fromhex("7F1002061257"))
    text = (reply * 2).hex(" ").replace(" ", separator)
    for width in range(24, 170):
        log = "\n".join(prefix + part for part in cut(text, width))
        assert frames("bwbm", log) == [reply, reply], log


def test_an_ascii_frame_whose_rest_never_comes_is_reported_and_hides_no_other():
    [reply] = simulator("seplos-rs485").receive(TELEMETRY)
    log = "\n".join(map(esphome, [reply[:50], TELEMETRY, reply[:60]]))
    damaged, whole, unfinished = frames("seplos", log)
    assert (whole, "ends after" in damaged, "ends after 61 of" in unfinished) == (
        TELEMETRY,
        True,
        True,
    )


@pytest.mark.skipif(not CAPTURES, reason="needs the captures")
def test_the_logs_in_owners_reports():
    reports = Path(CAPTURES, "more/reports.jsonl").read_text().splitlines()
    [report] = [each for each in map(json.loads, reports) if "log" in each]
    [(_, message)] = decoded(report["protocol"], report["log"])
    assert {key: getattr(message.reading, key) for key in report["expect"]} == report["expect"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_log_in_any_encoding(encoding, line_end):
    log = line_end.join([FRAME[:4].hex(), "Süd: 21 °C", FRAME[4:].hex(), ""])
    assert frames("bwbm", log.encode(encoding)) == [FRAME]


@pytest.mark.parametrize("form", ["{:02x}", "{:02X} ", "{:02X}.", "0x{:02X}, ", r"\x{:02x}"])
@pytest.mark.parametrize("prefix", ["", "rx "])
def test_one_endless_line_loses_no_frame(monkeypatch, form, prefix):
    monkeypatch.setattr(log_lines, "MAX_LINE_LENGTH", 500)
    monkeypatch.setattr(log_lines, "_CHUNK_SIZE", 301)
    assert frames("bwbm", prefix + "".join(map(form.format, FRAME)) * 300) == [FRAME] * 300


def test_every_long_run_in_a_line_is_taken():
    [reply] = simulator("bwbm").receive(bytes.fromhex("7F1002061257"))
    rows = [{"mac": "AA:BB:CC:00:00:01", "hex": reply.hex()}] * 3
    assert frames("bwbm", json.dumps(rows)) == [reply] * 3


@pytest.mark.parametrize("protocol", ["seplos", "bwbm", "topbms"])
@pytest.mark.parametrize("prefix", ["", "2024-01-02T10:11:12.000Z {} pack rx "])
def test_memory_does_not_grow_with_the_log(monkeypatch, protocol, prefix):
    monkeypatch.setattr(hex_input, "MAX_HELD_CHARACTERS", 10_000)
    monkeypatch.setattr(hex_input, "MAX_BYTES_UNDECIDED", 10_000)
    families = protocols.candidates(protocol)
    lines = itertools.repeat(prefix.format(families[0].name) + "00" * 1000, 1000)
    decoder = LogDecoder(families)
    tracemalloc.start()
    try:
        for _ in decoder.decode(lines):
            pass
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (decoder.byte_count, peak < 200_000) == (1_000_000, True)


@pytest.mark.parametrize("name", [name for name in protocols.REGISTRY if name != "aiobmsble"])
def test_every_family_decodes_its_pieces_as_they_come(name):
    """A decoder that collects its input holds all the pieces at once."""
    alive = most = 0

    class Piece(bytes):
        def __del__(self):
            nonlocal alive
            alive -= 1

    def pieces():
        nonlocal alive, most
        for _ in range(100):
            most = max(most, alive := alive + 1)
            yield Piece(12)

    for _ in protocols.family(name).decode(pieces()):
        pass
    assert 0 < most < 10


def test_a_recordings_links_are_kept_apart_and_each_frame_has_its_time():
    [reply] = simulator("jk").receive(READ_ALL)
    lines = [
        ("1Z", "jk", "a", "tx", READ_ALL),
        ("2Z", "jk", "b", "tx", READ_ALL),
        ("3Z", "jk", "a", "rx", reply[:100]),
        ("4Z", "jk", "b", "rx", reply[:50]),
        ("5Z", "bwbm", "c", "rx", FRAME),
        ("6Z", "jk", "a", "rx", reply[100:]),
        ("7Z", "jk", "b", "rx", reply[50:]),
    ]
    log = "".join(f"{' '.join(words)} {data.hex().upper()}\n" for *words, data in lines)
    assert [(label, bool(message.reading)) for label, message in decoded("jk", log)] == [
        ("1Z a tx", False),
        ("3Z a rx", True),
        ("2Z b tx", False),
        ("4Z b rx", True),
    ]
