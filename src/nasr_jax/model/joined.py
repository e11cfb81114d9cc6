"""A dense layer on inputs that are side by side, without putting them there."""

from collections.abc import Sequence
from itertools import accumulate

import flax.linen as nn
import jax
import jax.numpy as jnp

from nasr_jax.model.inputs import Array


class JoinedDense(nn.Module):
    """W [x₁ ‖ x₂ ‖ ...] + b, with the weights of `nn.Dense`. What all rows share is multiplied once."""

    features: int

    @nn.compact
    def __call__(self, parts: Sequence[Array]) -> jax.Array:
        """Each part has a row for each result, or one row for all."""
        ends = list(accumulate(part.shape[1] for part in parts))
        kernel = self.param("kernel", nn.initializers.lecun_normal(), (ends[-1], self.features))
        total = self.param("bias", nn.initializers.zeros, (self.features,))[None]
        for part, weights in sorted(zip(parts, jnp.split(kernel, ends[:-1]), strict=True), key=_rows):
            total += part @ weights
        return jnp.asarray(total)


def _rows(pair: tuple[Array, Array]) -> int:
    return len(pair[0])
