"""On a CAN link, each piece of data is one frame: four bytes of id, then its data."""

from typing import NamedTuple

ID_SIZE = 4


class CanFilter(NamedTuple):
    """Lets the frames with one id through."""

    can_id: int
    is_extended: bool
    """Whether the id has 29 bits rather than 11. The same number can be either."""


def join_frame(can_id: int, data: bytes | bytearray) -> bytes:
    return can_id.to_bytes(ID_SIZE) + data


def split_frame(frame: bytes) -> tuple[int, bytes]:
    return int.from_bytes(frame[:ID_SIZE]), frame[ID_SIZE:]
