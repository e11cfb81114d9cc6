"""Where downloads and compiled code are kept."""

import os
import tempfile
from pathlib import Path


def cache_folder() -> Path:
    """$NASR_CACHE, or nasr-jax in the user's cache."""
    if chosen := os.environ.get("NASR_CACHE"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "nasr-jax"
    except RuntimeError:  # a user without a home, as in many containers
        return Path(os.devnull)


def is_writable(folder: Path) -> bool:
    """Whether a folder takes new files. It is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
