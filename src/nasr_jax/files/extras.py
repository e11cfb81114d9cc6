"""The optional libraries that read formats of maps and traces."""

import importlib
from typing import Any

from nasr_jax.errors import InputError


def import_format(module: str, needed_for: str) -> Any:
    """Import a library of the `formats` extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading {needed_for} needs {module.partition('.')[0]}, which cannot be imported. Run "
            '`pip install ".[formats]"` in the nasr-jax checkout.'
        ) from error
