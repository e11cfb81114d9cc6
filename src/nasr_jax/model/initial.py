"""Fresh weights, drawn by NumPy. Compiling JAX's initialisers takes longer than an epoch on a small city."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from nasr_jax.model.inputs import Params

Spread = Callable[[list[str], tuple[int, ...]], float]
"""The standard deviation of a weight, from the names that lead to it and its shape."""


def draw_weights(init: Callable[[], Any], spread: Spread, random: np.random.Generator) -> Params:
    """Normal weights in the shapes that `init` would give. It is traced, and never run."""

    def draw(path: Any, weight: Any) -> NDArray[np.float32]:
        scale = spread([entry.key for entry in path], weight.shape)
        return np.asarray(random.normal(0, scale, weight.shape), np.float32)

    drawn: Params = jax.tree.map_with_path(draw, jax.eval_shape(init))
    return drawn
