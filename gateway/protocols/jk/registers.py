"""A payload is a run of registers: an id, then a value whose size only the id tells."""

from gateway.errors import FrameError

Registers = dict[int, bytes]

CELLS = 0x79
PASSWORD = 0xB2
FIRMWARE = 0xB7
CURRENT_ENCODING = 0xC0

SIZES = {
    **dict.fromkeys([*range(0x80, 0x88), *range(0x8A, 0x8D), *range(0x8E, 0xA9)], 2),
    **dict.fromkeys([0xAD, 0xB0, 0xBE, 0xBF], 2),
    **dict.fromkeys([0x85, 0x86, 0x9D, 0xA9, 0xAB, 0xAC, 0xAE, 0xAF, 0xB1, 0xB3, 0xB8], 1),
    **dict.fromkeys([0xBB, 0xBC, 0xBD, CURRENT_ENCODING], 1),
    **dict.fromkeys([0x89, 0xAA, 0xB5, 0xB6, 0xB9], 4),
    PASSWORD: 10,
    0xB4: 8,
    FIRMWARE: 15,
    0xBA: 24,
}


def split_registers(payload: bytes) -> Registers:
    """The registers up to the first unknown id, without the password."""
    registers: Registers = {}
    position, size = 0, len(payload)
    while position < size:
        register = payload[position]
        if register == CELLS and position + 1 < size:
            start, end = position + 2, position + 2 + payload[position + 1]
        elif register in SIZES:
            start, end = position + 1, position + 1 + SIZES[register]
        else:
            # What follows cannot be split, but the register that decodes the current comes last.
            known = payload[-2:] in {bytes([CURRENT_ENCODING, 0]), bytes([CURRENT_ENCODING, 1])}
            registers.setdefault(CURRENT_ENCODING, payload[-1:] if known else b"\xff")
            break
        if end > size:
            raise FrameError(f"register {register:02X} runs past its end")
        registers[register], position = payload[start:end], end
    registers.pop(PASSWORD, None)
    return registers


def join_registers(registers: Registers) -> bytes:
    return b"".join(
        bytes([register, len(raw)] if register == CELLS else [register]) + raw
        for register, raw in registers.items()
    )
