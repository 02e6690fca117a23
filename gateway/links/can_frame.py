"""On a CAN link, each piece of data is one extended frame: four bytes of id, then its data."""

ID_SIZE = 4


def join_frame(can_id: int, data: bytes | bytearray) -> bytes:
    return can_id.to_bytes(ID_SIZE) + data


def split_frame(frame: bytes) -> tuple[int, bytes]:
    return int.from_bytes(frame[:ID_SIZE]), frame[ID_SIZE:]
