"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra provides it and how to install that."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'Run `pip install "cvxdrport[{extra}]"`, or `pip install ".[{extra}]"` in a clone.'
        ) from error
