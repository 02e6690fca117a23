"""Why a stage of the pipeline withholds a reading."""

from typing import NamedTuple


class Doubt(NamedTuple):
    kind: str
    """The same for all doubts that the log need not tell apart."""
    message: str
    is_final: bool = False
    """Whether reading again is of no use, so that the battery goes offline at once."""
