def settings() -> None:
    raise NotImplementedError
