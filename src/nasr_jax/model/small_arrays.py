"""`jax.jit` for networks as small as these."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp

_Function = TypeVar("_Function", bound=Callable[..., Any])

# On a CPU, XLA's library of matrix kernels and its newer fusions double the time to compile, and save none.
_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}


def small_jit(**options: Any) -> Callable[[_Function], _Function]:
    """`jax.jit` with these options, put off until the first call, so that importing starts no device."""

    def decorate(function: _Function) -> _Function:
        jitted = cache(partial(_jit, function, **options))
        return cast(_Function, wraps(function)(lambda *arguments: jitted()(*arguments)))

    return decorate


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return jax.jit(function, compiler_options=_known_options(), **options)


@cache
def _known_options() -> dict[str, Any] | None:
    try:
        jax.jit(jnp.negative, compiler_options=_OPTIONS).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _OPTIONS
