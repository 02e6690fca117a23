"""Masks the settings password, which every read-all reply carries in clear text."""

import re

from gateway.protocols.base.framing import Framer
from gateway.protocols.jk import frame
from gateway.protocols.jk.registers import CELLS, PASSWORD, SIZES

_MASK = b"*" * SIZES[PASSWORD]
_HEADER_OR_TEXT = re.compile(rb"(NW)(?=[\0-\2])|[ -~]")


def conceal(traffic: bytes) -> bytes:
    """The same number of bytes, in which good frames stay good and damaged ones stay damaged."""
    framer, concealed, position = Framer(frame.FRAMES), [], 0
    for raw, fault in [*framer.feed(traffic), *framer.finish()]:
        if not fault:
            start = traffic.index(raw, position)
            concealed += [_blanked(traffic[position:start]), _masked(raw)]
            position = start + len(raw)
    return b"".join([*concealed, _blanked(traffic[position:])])


def _masked(raw: bytes) -> bytes:
    payload, position = frame.parse(raw).payload, 0
    while position + 1 < len(payload) and (register := payload[position]) != PASSWORD:
        if register != CELLS and register not in SIZES:
            rest = _blanked(payload[position + 1 :])
            break
        position += 1 + (SIZES.get(register) or 1 + payload[position + 1])
    else:
        rest = payload[position + 1 :]
        rest = (_MASK + rest[len(_MASK) :])[: len(rest)]
    kept = raw[: frame.HEAD.size] + payload[: position + 1]
    return frame.sealed(kept + rest + raw[-frame.TAIL_SIZE : -4])


def _blanked(damaged: bytes) -> bytes:
    """Damaged bytes with all text zeroed, since any of it could be the password."""
    return _HEADER_OR_TEXT.sub(lambda found: found[1] or b"\0", damaged)
