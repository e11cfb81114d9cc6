"""Keeping XLA's compiled code on disk between processes."""

import hashlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import jax
from jax import export
from jax.experimental.compilation_cache import compilation_cache

from nasr_jax.cache import cache_folder, is_writable
from nasr_jax.compiled import source_digest
from nasr_jax.errors import StorageError
from nasr_jax.files.atomic import atomic_file
from nasr_jax.model.small_arrays import compile_small


def cache_compiled_code() -> None:
    """Point JAX at the project's cache, unless the user has chosen one or it cannot be written."""
    folder = cache_folder() / "compiled"
    if jax.config.values["jax_compilation_cache_dir"] is None and is_writable(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        # JAX decides at its first compilation whether there is a cache, and that may be past.
        compilation_cache.reset_cache()


def kept_compiled(function: Callable[..., Any], static: Hashable, *arguments: Any) -> Callable[..., Any]:
    """`function(static, ...)` for arguments of these shapes. It takes their leaves, one by one.

    JAX asks its own cache only once it has traced a function, which is a third of a cold start. So the trace
    is kept on disk too, under the `repr` of `static`.
    """
    leaves, tree = jax.tree.flatten(arguments)
    return _compiled(
        function, static, tree, *(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    )


@lru_cache(maxsize=32)
def _compiled(function: Callable[..., Any], static: Hashable, tree: Any, *shapes: Any) -> Callable[..., Any]:
    code = (function.__name__, source_digest(function.__module__), jax.__version__, jax.default_backend())
    chosen = [jax.config.values[name] for name in ("jax_enable_x64", "jax_default_matmul_precision")]
    key = hashlib.sha256(repr((code, chosen, static, tree, shapes)).encode()).hexdigest()
    path = cache_folder() / "compiled" / f"{key}.trace"
    # Whatever is wrong with the file, tracing anew mends it.
    with suppress(Exception):
        return compile_small(export.deserialize(bytearray(path.read_bytes())).call, *shapes)
    traced = export.export(jax.jit(lambda *leaves: function(static, *tree.unflatten(leaves))))(*shapes)
    with suppress(OSError, StorageError), atomic_file(path) as temporary:
        temporary.write_bytes(traced.serialize())
    return compile_small(traced.call, *shapes)
