"""Compiled loops: numba with the project's options, and threads to run them on every core."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
from numba.extending import typeof_impl

from nasr_jax.cache import cache_folder, is_writable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (nasr_jax[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nopython": True, "cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Kernel:
    """A loop that Python calls as one compilation, and other loops as another.

    The second goes without the code that unpacks Python's arguments, which takes longest to compile.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        folder = _kernel_folder(function.__module__)
        self.outer = _dispatcher(function, folder / "outer", **options)
        self.inner = _dispatcher(function, folder / "inner", **options, no_cpython_wrapper=True)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.outer(*arguments, **keywords)


def _dispatcher(function: Callable[..., Any], folder: Path, **options: bool) -> Any:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.jit(function, **_OPTIONS, **options)
    finally:
        numba.config.CACHE_DIR = users_folder


def _type_of_kernel(loop: _Kernel, _: object) -> Any:
    return numba.typeof(loop.inner)


typeof_impl.register(_Kernel, _type_of_kernel)


def kernel(function: _Function, *, fastmath: bool = False) -> _Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return cast(_Function, _Kernel(function, fastmath=fastmath))


def vectorised(function: _Function) -> _Function:
    """A `kernel` whose sums may be reordered, so that they use SIMD. It must not meet an infinity."""
    return kernel(function, fastmath=True)


def uncounted(function: _Function) -> _Function:
    """A `kernel` that does not count references to arrays, and so must neither make nor be returned one.

    numba fails to drop the counts from a loop with many branches, where they can take most of the time.
    """
    returned = function.__annotations__.get("return")
    if (
        not {*(get_args(returned) or [returned])} <= {int, float, bool, None}
        or "return" not in function.__annotations__
    ):
        raise TypeError(
            f"{function.__name__} does not count references, so declare it to return numbers alone."
        )
    # The option is numba's own, which is why requirements.txt gives numba an upper bound.
    return cast(_Function, _Kernel(function, _nrt=False))


def inlined(function: _Function) -> _Function:
    """Compile a few lines into their caller, which saves counting references to their arrays."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], *, workers: int | None = None
) -> Iterator[_Result]:
    """Map in order over threads, running only a few items ahead of the consumer."""
    workers = workers or core_count()
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@cache
def _kernel_folder(module: str) -> Path:
    """A folder named after the source of a module and of all that it imports from the package.

    numba looks at a kernel's own file alone, though it compiles in the kernels and constants of others.
    """
    modules = [module]
    for name in modules:
        modules += [other for other in _source_of(name)[1] if other not in modules]
    digest = hashlib.sha256("".join(_source_of(name)[0] for name in modules).encode()).hexdigest()
    # Code with checks of its indices is kept apart, since numba would take either kind for the other.
    folder = _kernels_root() / (module + "-checked" * bool(numba.config.BOUNDSCHECK)) / digest[:16]
    for stale in set(folder.parent.glob("*")) - {folder}:
        shutil.rmtree(stale, ignore_errors=True)
    return folder


@cache
def _source_of(module: str) -> tuple[str, list[str]]:
    """A module's text, and the names that it imports. A name that is no module has neither."""
    path, text = _PACKAGE.parent.joinpath(*module.split(".")), ""
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        with suppress(OSError):
            text += file.read_text(encoding="utf-8")
    imported = []
    for origin, names in _IMPORT.findall(text):
        imported += [origin, *(f"{origin}.{name}" for name in re.findall(r"\w+", names))]
    return text, imported


@cache
def _kernels_root() -> Path:
    """$NUMBA_CACHE_DIR, or beside the package, or in the user's cache, or else for this process alone."""
    chosen = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else []
    for folder in (*chosen, _PACKAGE / "__pycache__", cache_folder()):
        if is_writable(folder / "kernels"):
            return folder / "kernels"
    temporary = tempfile.mkdtemp(prefix="nasr-kernels-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
