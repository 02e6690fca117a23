def decode() -> None:
    raise NotImplementedError
