"""Writing under a temporary name, so that a reader sees the old thing or the new one and never half."""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

# The name ends as the target's does, because writers choose a format by the suffix.
_TEMPORARY = re.compile(r"\.(?P<kind>partial|replaced)-(?P<writer>[0-9a-f]{8})-(?P<target>.+)", re.DOTALL)
_CANNOT_LOCK = (OSError, NotImplementedError)


@contextmanager
def _lock(folder: Path, writer: str) -> Iterator[None]:
    """A writer holds its lock while it lives. The system releases it however the process ends."""
    path = folder / f".partial-{writer}.lock"
    held = FileLock(path).acquire(blocking=False)
    try:
        with held:
            yield
    finally:
        with suppress(OSError):
            path.unlink()


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def clear_abandoned(folder: Path) -> None:
    """Delete what killed writers left in a folder. It can be gigabytes, and can hold trips."""
    for found in filter(None, (_TEMPORARY.fullmatch(path.name) for path in list(folder.glob(".*-*")))):
        path, target = folder / found[0], folder / found["target"]
        with suppress(*_CANNOT_LOCK), _lock(folder, found["writer"]):
            if found["kind"] == "replaced" and not target.exists():
                path.rename(target)
            else:
                _remove(path)


@contextmanager
def partial_path(path: Path) -> Iterator[Path]:
    """Yield an unused name beside `path`. What is left there goes with the block, or with the next write."""
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(path.parent)
    writer = uuid.uuid4().hex[:8]
    temporary = path.with_name(f".partial-{writer}-{path.name}")
    with ExitStack() as stack:
        # On a file system without locks, nobody can take this writer for dead either.
        with suppress(*_CANNOT_LOCK):
            stack.enter_context(_lock(path.parent, writer))
        stack.callback(_remove, temporary)
        yield temporary


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a path to write, which replaces `path` if the block succeeds."""
    with partial_path(path) as temporary:
        yield temporary
        temporary.replace(path)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield a folder to fill, which replaces `path` if the block succeeds.

    The caller checks first that whatever is at `path` may go.
    """
    path = path.resolve()
    with partial_path(path) as temporary:
        temporary.mkdir()
        yield temporary
        if path.exists():
            replaced = path.rename(temporary.with_name(temporary.name.replace("partial", "replaced", 1)))
            temporary.rename(path)
            # A folder that is called replaced may be put back, so it must never be half deleted.
            replaced.rename(temporary)
        else:
            temporary.rename(path)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    """Write strict, indented JSON atomically."""
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
