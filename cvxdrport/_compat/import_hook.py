"""Running a function once a module has been imported, without importing it."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

Action = Callable[[ModuleType], object]


def when_imported(name: str, action: Action, *, or_empty: bool = False) -> None:
    """Call `action` on module `name`: now if it is loaded, and otherwise right after it is.

    With `or_empty`, importing a module that does not exist gives an empty package.
    """
    if name in sys.modules:
        action(sys.modules[name])
        return
    _WATCHER.actions.setdefault(name, []).append(action)
    if or_empty:
        _WATCHER.or_empty.add(name)
    if _WATCHER not in sys.meta_path:
        sys.meta_path.insert(0, _WATCHER)


class _Watcher:
    """A finder that lets the others find the module, and only wraps its loader."""

    def __init__(self) -> None:
        self.actions: dict[str, list[Action]] = {}
        self.or_empty: set[str] = set()
        self.searching: set[str] = set()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.actions or name in self.searching:
            return None
        self.searching.add(name)
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching.remove(name)
        # A folder that holds only `__pycache__` is found too, but has no loader.
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec.loader)
        elif name in self.or_empty:
            empty: Any = _Loader(_Empty())
            spec = ModuleSpec(name, empty, is_package=True)
        return spec


_WATCHER = _Watcher()


class _Empty:
    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        """There is no code to run."""


class _Loader:
    def __init__(self, loader: Any) -> None:
        self.loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        name = module.__spec__.name
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        for action in _WATCHER.actions.pop(name, ()):
            action(module)
