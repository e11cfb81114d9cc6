"""`jax.jit` for networks as small as these."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp

_Function = TypeVar("_Function", bound=Callable[..., Any])

# On a CPU, XLA's library of matrix kernels and its newer fusions double the time to compile, and save none.
# The widest vectors, where the processor has them, save a third of the time to run.
_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}
# Handing parts of one query's arrays to other threads takes longer than working them out.
_ON_ONE_THREAD = {"xla_cpu_multi_thread_eigen": False, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def small_jit(**options: Any) -> Callable[[_Function], _Function]:
    """`jax.jit` with these options, put off until the first call, so that importing starts no device."""

    def decorate(function: _Function) -> _Function:
        jitted = cache(partial(_jit, function, **options))
        return cast(_Function, wraps(function)(lambda *arguments: jitted()(*arguments)))

    return decorate


def compile_small(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """Compile now, for the shapes of these arguments and for one thread."""
    return jax.jit(function, compiler_options=_known_options(True)).lower(*arguments).compile()


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return jax.jit(function, compiler_options=_known_options(False), **options)


@cache
def _known_options(on_one_thread: bool) -> dict[str, Any] | None:
    options = _OPTIONS | (_ON_ONE_THREAD if on_one_thread else {})
    try:
        jax.jit(jnp.negative, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options
