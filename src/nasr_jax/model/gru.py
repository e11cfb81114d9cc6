"""The GRU that turns a route so far into a hidden state."""

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Float

from nasr_jax.model.inputs import Array, Segment
from nasr_jax.model.joined import JoinedDense


def gru_step(
    driven: Float[Array, "*batch gates"],
    hidden: Float[Array, "*batch width"],
    recurrent: Float[Array, "width gates"],
) -> Float[Array, "*batch width"]:
    """One step, from the input's projection `driven` = W x + b.

    r = σ(W_r x + U_r h),  z = σ(W_z x + U_z h),  n = tanh(W_n x + r ⊙ U_n h),  h' = z ⊙ h + (1 - z) ⊙ n
    """
    chex.assert_axis_dimension(recurrent, 1, 3 * hidden.shape[-1])
    return _gated(driven, hidden, hidden @ recurrent)


def _sigmoid(x: Array) -> jax.Array:
    """XLA's own does not vectorise on a CPU."""
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


def _gated(driven: Array, hidden: Array, recalled: Array) -> jax.Array:
    input_reset, input_update, input_new = jnp.split(driven, 3, -1)
    hidden_reset, hidden_update, hidden_new = jnp.split(recalled, 3, -1)
    update = _sigmoid(input_update + hidden_update)
    new = jnp.tanh(input_new + _sigmoid(input_reset + hidden_reset) * hidden_new)
    return update * hidden + (1 - update) * new


class GRU(nn.Module):
    """Inputs are projected for all steps at once, which leaves one small product inside the loop."""

    width: int

    def setup(self) -> None:
        """Declare the weights."""
        self.project = JoinedDense(3 * self.width)
        self.recurrent = self.param("recurrent", nn.initializers.lecun_normal(), (self.width, 3 * self.width))

    def __call__(
        self, inputs: Float[Array, "steps size"], hidden: Float[Array, " width"]
    ) -> Float[Array, "steps width"]:
        """The hidden state after each input."""
        return self._along(self.project([inputs]), hidden)

    def branch(
        self, inputs: Float[Array, "rows size"], hidden: Float[Array, "rows width"]
    ) -> Float[Array, "rows width"]:
        """One step from each of several states."""
        return gru_step(self.project([inputs]), hidden, self.recurrent)

    def along_and_onto(
        self,
        rows: Float[Array, "rows size"],
        context: Float[Array, " context"],
        segment: Segment,
        hidden: Float[Array, " width"],
    ) -> tuple[Float[Array, "steps width"], Float[Array, "rows width"]]:
        """The states along a segment's path, and one step onto each candidate. An input is row ‖ context."""
        driven = self.project([rows, context[None]])
        states = self._along(driven[segment.path[:-1]], hidden)
        return states, _gated(driven, states[segment.step], (states @ self.recurrent)[segment.step])

    def _along(self, driven: Array, hidden: Array) -> jax.Array:
        recurrent = self.recurrent

        def advance(state: jax.Array, step: Array) -> tuple[jax.Array, jax.Array]:
            state = jnp.asarray(gru_step(step, state, recurrent))
            return state, state

        return jax.lax.scan(advance, jnp.asarray(hidden), driven)[1]
