"""g, the observable cost: minus the log probability of each legal next road, given the route so far."""

from typing import NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from nasr_jax.model.atlas import turn_features
from nasr_jax.model.attention import MASKED, Attention
from nasr_jax.model.embeddings import Embeddings
from nasr_jax.model.gru import GRU
from nasr_jax.model.inputs import Array, City, Memory, Query, Segment
from nasr_jax.model.settings import ObservableSettings


class Observed(NamedTuple):
    """The result of running g over a segment."""

    step_cost: Float[Array, " rows"]  # zero for row 0 and padding
    moving_state: Float[Array, "rows moving"]  # of the route extended by each row
    hidden: Float[Array, "steps width"]  # the GRU's, for the next segment's `Memory`
    summary: Float[Array, "steps width"]  # after intra-trajectory attention


def step_costs(scores: Float[Array, " rows"], step: Int[Array, " rows"], steps: int) -> Float[Array, " rows"]:
    """-log softmax of the scores, among the candidates of each step."""
    chex.assert_equal_shape([scores, step])
    belongs = step[None, :] == jnp.arange(steps)[:, None]
    normaliser = jax.nn.logsumexp(jnp.where(belongs, scores[None, :], MASKED), axis=1)
    return jnp.where(step >= 0, normaliser[step] - scores, 0)


def empty_memory(width: int) -> Memory:
    """The memory at the source."""
    return Memory(jnp.zeros((1, width)), jnp.zeros(1, bool))


class ObservableCost(nn.Module):
    """The GRU, both trajectory attentions and the softmax over legal roads.

    Training passes a whole trip as one segment. The search passes a few steps at a time with the memory of
    those before, and gets the same numbers.
    """

    settings: ObservableSettings
    user_count: int

    def setup(self) -> None:
        """Declare the layers. Those that the settings leave unused get no weights."""
        width, attention_size = self.settings.width, self.settings.attention_size
        self.embeddings = Embeddings(self.settings, self.user_count)
        self.gru = GRU(self.settings.state_size)
        self.intra = Attention(attention_size, with_self=True)
        self.inter = Attention(attention_size, with_self=False)
        self.combine = nn.Dense(self.settings.state_size)
        self.from_row, self.from_context = nn.Dense(width), nn.Dense(width, use_bias=False)
        self.mix_row, self.mix_state = nn.Dense(width), nn.Dense(width, use_bias=False)
        self.score = nn.Dense(1, use_bias=False)
        self.score_row = nn.Dense(1, use_bias=False, kernel_init=nn.initializers.zeros)
        self.mix_turn = nn.Dense(width, use_bias=False)
        self.wanted = nn.Dense(2 * self.settings.location_size, use_bias=False)

    def __call__(
        self,
        city: City,
        encoded_trips: Float[Array, "trips width"],
        query: Query,
        segment: Segment,
        memory: Memory,
        *,
        training: bool = False,
    ) -> Observed:
        """Score every candidate of a segment."""
        rows, onward, hidden = self._read(city, query, segment, memory, training=training)
        steps = jnp.arange(len(hidden))
        past = encoded_trips[query.history], query.history >= 0

        if self.settings.score_by_gru:
            # Row 0 stands for the first state, and each later state is that of a row on the path.
            onward = jnp.where((segment.step < 0)[:, None], hidden[:1], onward)
            attended = self._within_trip(onward, segment.step + 1, hidden, memory)
            summary, moving_state = attended[segment.path[:-1]], self._with_history(attended, onward, *past)
            scores = self.score(moving_state)
        else:
            summary = self._within_trip(hidden, steps, hidden, memory)
            before = self.mix_state(self._with_history(summary, hidden, *past))
            mixed = self.mix_row(onward) + before[segment.step]
            if city.atlas:
                mixed += self.mix_turn(turn_features(city, segment))
            moving_state = nn.relu(mixed)
            scores = self.score(moving_state) + self.score_row(rows)
            if city.atlas:
                # A row starts with its location's and its road's embeddings, which say whom it suits.
                wanted = self.wanted(moving_state)
                scores += (wanted * rows[:, : wanted.shape[1]]).sum(1, keepdims=True)
        return Observed(step_costs(scores[:, 0], segment.step, len(steps)), moving_state, hidden, summary)

    def encode(
        self, city: City, query: Query, segment: Segment, step: Int[Array, ""]
    ) -> Float[Array, " width"]:
        """The `summary` at one step alone."""
        memory = empty_memory(self.settings.state_size)
        hidden = self._read(city, query, segment, memory, training=False)[2]
        return self._within_trip(hidden[step][None], step[None], hidden, memory)[0]

    def _read(
        self, city: City, query: Query, segment: Segment, memory: Memory, *, training: bool
    ) -> tuple[Array, Array, Array]:
        """Each row's embedding, what the layers make of the row, and the GRU's states along the path."""
        context, rows = self.embeddings(city, query, segment, training=training)
        if self.settings.score_by_gru:
            hidden, onward = self.gru.along_and_onto(rows, context, segment, memory.hidden[-1])
        else:
            onward = nn.relu(self.from_row(rows) + self.from_context(context[None]))
            hidden = self.gru(onward[segment.path[:-1]], memory.hidden[-1])
        return rows, onward, hidden

    def _within_trip(
        self,
        states: Float[Array, "states width"],
        position: Int[Array, " states"],
        hidden: Float[Array, "steps width"],
        memory: Memory,
    ) -> Float[Array, "states width"]:
        """Intra-trajectory attention: each state over itself and the steps before its position."""
        if self.settings.attention == "none":
            return states
        age = position[:, None] - jnp.arange(-len(memory.known), len(hidden))[None, :]
        known = jnp.concatenate([memory.known, jnp.ones(len(hidden), bool)])
        visible = (age > 0) & (age <= self.settings.attention_window) & known[None, :]
        return self.intra(states, jnp.concatenate([memory.hidden, hidden]), visible)

    def _with_history(
        self,
        summary: Float[Array, "states width"],
        hidden: Float[Array, "states width"],
        history: Float[Array, "past width"],
        known: Bool[Array, " past"],
    ) -> Float[Array, "states width"]:
        """Inter-trajectory attention, joined to the present: tanh(W [h ‖ summary ‖ past trips])."""
        parts = [hidden] if self.settings.attention == "none" else [hidden, summary]
        if self.settings.attention == "both":
            parts.append(
                self.inter(summary, history, jnp.broadcast_to(known[None], (len(summary), len(known))))
            )
        return jnp.tanh(self.combine(jnp.concatenate(parts, 1)))
