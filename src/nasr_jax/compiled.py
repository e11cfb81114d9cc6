"""Compiled loops: numba with the project's options, and threads to run them on every core."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import typeof_impl

from nasr_jax.cache import cache_folder, is_writable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from (nasr_jax[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_FOLDER_LOCK = threading.Lock()


class _Kernel:
    """A loop that Python calls as one compilation, and other loops as another.

    The second goes without the code that unpacks Python's arguments, which takes longest to compile.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self._function, self._options, self._folder = function, options, _kernel_folder(function.__module__)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.outer(*arguments, **keywords)

    @cached_property
    def outer(self) -> Any:
        return _dispatcher(self._function, self._folder / "outer", **self._options)

    @cached_property
    def inner(self) -> Any:
        return _dispatcher(self._function, self._folder / "inner", **self._options, no_cpython_wrapper=True)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own sets up the whole compiler before it reads a kernel, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def _dispatcher(function: Callable[..., Any], folder: Path, **options: bool) -> Any:
    dispatcher = numba.jit(function, **_OPTIONS, **options)
    with _FOLDER_LOCK:
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = users_folder
    return dispatcher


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


def source_digest(module: str) -> str:
    """A digest of the source of a module and of all that it imports from the package."""
    modules = [module]
    for name in modules:
        modules += [other for other in _source_of(name)[1] if other not in modules]
    return hashlib.sha256("".join(_source_of(name)[0] for name in modules).encode()).hexdigest()[:16]


@cache
def _kernel_folder(module: str) -> Path:
    """A folder named after a module's `source_digest`.

    numba looks at a kernel's own file alone, though it compiles in the kernels and constants of others.
    """
    # Code with checks of its indices is kept apart, since numba would take either kind for the other.
    folder = _kernels_root() / (module + "-checked" * bool(numba.config.BOUNDSCHECK)) / source_digest(module)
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
