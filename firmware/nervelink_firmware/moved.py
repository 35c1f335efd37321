"""Keeps released names importable after they have moved. Nothing is loaded before its use."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Modules(MetaPathFinder, Loader):
    def __init__(self, new_names: Mapping[str, str]) -> None:
        self._new_names = new_names

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._new_names else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._new_names[module.__name__])


def modules(package: str, new_names: Mapping[str, str]) -> None:
    """Call it in the package that these modules have left."""
    sys.meta_path.append(_Modules({f"{package}.{old}": new for old, new in new_names.items()}))


def names(module: str, new_home: str, *moved: str) -> Callable[[str], Any]:
    """The ``__getattr__`` for a module that these names have left."""

    def find(name: str) -> Any:
        if name not in moved:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(new_home), name)

    return find
