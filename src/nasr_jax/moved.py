"""Released names that have moved. Programs and pickles that use the old ones keep working."""

import importlib
import sys
from collections.abc import Callable
from functools import wraps
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type[Any])

_IN_ROUTING = ("durations", "match", "places", "queries", "results", "router", "stops", "table")
MODULES = {
    **{f"search.{name}": f"routing.{name}" for name in _IN_ROUTING},
    "datasets.offences": "datasets.illegal_moves",
    "roads.closures": "roads.conditions",
    "training.guides": "guide.guide",
    "training.run": "runs.run",
    "training.settings": "runs.settings",
}
NAMES = {
    "Backdrop": "NetworkLink",
    "Offences": "IllegalMoves",
    "Rights": "Conditions",
    "Stop": "SnappedPlace",
    "backdrop": "network_link",
    "doors": "end_fixes",
    "offences": "illegal_moves",
    "rights": "conditions",
}


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == "nasr_jax" and path in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(f"nasr_jax.{MODULES[module.__name__.partition('.')[2]]}")
        names = {name: value for name, value in vars(home).items() if not name.startswith("_")}
        vars(module).update(names, **{old: names[new] for old, new in NAMES.items() if new in names})


def keep_old_paths() -> None:
    """Let the modules in `MODULES` be imported."""
    sys.meta_path.append(_OldPaths())


def with_old_keywords(function: _Function) -> _Function:
    """Let a function take its arguments by their old names too."""

    @wraps(function)
    def with_either_name(*values: Any, **named: Any) -> Any:
        return function(*values, **{NAMES.get(name, name): value for name, value in named.items()})

    return cast(_Function, with_either_name)


def with_old_field(old: str) -> Callable[[_Class], _Class]:
    """Let a dataclass take and give one of its fields by its old name too."""

    def decorate(record: _Class) -> _Class:
        record.__init__ = with_old_keywords(record.__init__)
        setattr(record, old, property(attrgetter(NAMES[old])))
        return record

    return decorate
