"""The command line. Nothing heavy is imported until the arguments have been parsed."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cvxdrport._extras import MissingExtraError
from cvxdrport.cli.console import Exit, note
from cvxdrport.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code = importlib.import_module(f"cvxdrport.cli.{options.command}").run(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        note("Interrupted.")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.OK
    except MemoryError as error:
        note(f"error: {str(error) or 'Ran out of memory. Use fewer assets or dates.'}")
        return Exit.BAD_INPUT
    except (ValueError, OSError, MissingExtraError) as error:
        note(f"error: {error}")
        return Exit.BAD_INPUT
    return code


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")
