"""Exit codes, and notes for the person at the terminal."""

import sys
from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    NOT_SOLVED = 5
    INTERRUPTED = 130


def note(message: str) -> None:
    """Print to stderr, so that stdout holds results only."""
    print(message, file=sys.stderr)
