"""Keeping XLA's compiled code on disk between processes."""

import jax
from jax.experimental.compilation_cache import compilation_cache

from nasr_jax.cache import cache_folder, is_writable


def cache_compiled_code() -> None:
    """Point JAX at the project's cache, unless the user has chosen one or it cannot be written."""
    folder = cache_folder() / "compiled"
    if jax.config.values["jax_compilation_cache_dir"] is None and is_writable(folder):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        # JAX decides at its first compilation whether there is a cache, and that may be past.
        compilation_cache.reset_cache()
