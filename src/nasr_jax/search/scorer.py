"""The jitted cost function: g's step cost and h for every candidate of a batch of segments."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from nasr_jax.model.inputs import Array, City, Memory, Params, Query, Segment, row_nodes
from nasr_jax.model.nasr import Nasr, locations_of
from nasr_jax.runs.compilation import kept_compiled

HEADER = ("user", "source", "destination", "weekday", "hour", "history_count")


class Shape(NamedTuple):
    """The sizes that a call is compiled for."""

    lanes: int
    steps: int
    rows: int


class Lanes(NamedTuple):
    """A call's inputs, with a leading axis of lanes. Each lane holds one segment of one search."""

    header: Any  # the fields of `HEADER`
    history: Any  # [history size, state]
    depth: Any  # how many steps came before the segment
    memory: Any  # [window, state]: the hidden states of the last of those
    edge: Any  # these four make a `Segment`
    step: Any
    features: Any
    path: Any


class Scored(NamedTuple):
    """A call's results, with a leading axis of lanes."""

    step_cost: Any  # [rows]
    estimate: Any  # [rows]
    trail: Any  # [window + steps, state]: the memory, then the hidden state at each step


class _Plan(NamedTuple):
    model: Nasr
    shape: Shape
    estimates: bool


_IS_REAL = tuple(name in ("history", "memory", "features") for name in Lanes._fields)


def _layout(model: Nasr, shape: Shape) -> Lanes:
    settings, (lanes, steps, rows) = model.observable, shape
    return Lanes(
        header=(lanes, len(HEADER)),
        history=(lanes, settings.history_size, settings.state_size),
        depth=(lanes,),
        memory=(lanes, settings.attention_window, settings.state_size),
        edge=(lanes, rows),
        step=(lanes, rows),
        features=(lanes, rows, model.feature_count),
        path=(lanes, steps + 1),
    )


class Scorer:
    """Scores lanes of one shape. They travel as one array each way, since every transfer has its price."""

    def __init__(self, model: Nasr, params: Params, city: City, shape: Shape, *, estimates: bool) -> None:
        """Without `estimates`, h is zero and is not worked out."""
        self.shape, self._weights, self._plan = shape, (params, city), _Plan(model, shape, estimates)
        (lanes, steps, rows), (_, window, width) = shape, _layout(model, shape).memory
        self._inputs = _parts(_layout(model, shape))
        self._outputs = _parts([(lanes, rows), (lanes, rows), (lanes, window + steps, width)])

    def empty(self) -> tuple[NDArray[np.int32], Lanes]:
        """An array to `send`, and its lanes, which are all padding."""
        packed = np.zeros(self._inputs[-1][0].stop, np.int32)
        reals = packed.view(np.float32)
        lanes = Lanes._make(
            (reals if is_real else packed)[part].reshape(shape)
            for (part, shape), is_real in zip(self._inputs, _IS_REAL, strict=True)
        )
        lanes.step.fill(-1)
        return packed, lanes

    def repacked(self, lanes: Lanes) -> NDArray[np.int32]:
        """An array to `send`, from one lane of a larger shape whose segment fits this one."""
        parts = zip(lanes, self._inputs, strict=True)
        return np.concatenate(
            [lane.ravel()[: part.stop - part.start].view(np.int32) for lane, (part, _) in parts]
        )

    def send(self, packed: NDArray[np.int32]) -> jax.Array:
        """Start the work."""
        result: jax.Array = self._compiled(packed)
        return result

    def receive(self, sent: jax.Array) -> Scored:
        """Wait for it."""
        packed = np.asarray(sent)
        return Scored._make(packed[part].reshape(shape) for part, shape in self._outputs)

    @cached_property
    def _compiled(self) -> Callable[..., Any]:
        compiled = kept_compiled(_score, self._plan, *self._weights, self.empty()[0])
        return partial(compiled, *jax.tree.leaves(self._weights))


def query_of(header: jax.Array, history_size: int) -> Query:
    """The query of a header, whose history is the first rows of the encodings that come with it."""
    user, source, destination, weekday, hour, history_count = header
    past = jnp.arange(history_size)
    history = jnp.where(past < history_count, past, -1)
    return Query(user, source, destination, weekday, hour, jnp.ones((), bool), history)


def _parts(shapes: Sequence[tuple[int, ...]]) -> list[tuple[slice, tuple[int, ...]]]:
    ends = list(accumulate(map(math.prod, shapes)))
    return [(slice(end - math.prod(shape), end), shape) for end, shape in zip(ends, shapes, strict=True)]


def _score(plan: _Plan, params: Params, city: City, packed: Array) -> jax.Array:
    model = plan.model
    lanes = Lanes._make(
        packed[part].view(np.float32 if is_real else np.int32).reshape(shape)
        for (part, shape), is_real in zip(_parts(_layout(model, plan.shape)), _IS_REAL, strict=True)
    )

    def one(lane: Lanes) -> Scored:
        query, window = query_of(lane.header, len(lane.history)), len(lane.memory)
        segment = Segment(lane.edge, lane.step, lane.features, lane.path)
        memory = Memory(lane.memory, jnp.arange(window) >= window - lane.depth)
        observed = model.observe(params["observable"], city, lane.history, query, segment, memory)
        estimate: Array = jnp.zeros_like(observed.step_cost)
        if plan.estimates:
            estimate = model.estimate(
                params["estimated"], locations_of(params["observable"]), city, query.destination,
                row_nodes(city, query, segment), observed.moving_state, lane.features,
            )  # fmt: skip
        trail = jnp.concatenate([lane.memory, observed.hidden])
        return Scored(observed.step_cost, estimate, trail)

    return jnp.concatenate([part.ravel() for part in jax.vmap(one)(lanes)])
