"""Examples in batches of a few fixed shapes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.guide import FEATURE_UNIT
from nasr_jax.model.inputs import Query, Segment
from nasr_jax.training.examples import Examples

PADDING = -1
# Batches are the same on 1, 2, 4 or 8 devices, and so are the results.
_TRIPS_MULTIPLE = 8
_ROWS_PERCENTILE = 97
# So that other seeds as a rule find their shapes compiled.
_ROWS_MULTIPLE = 8


class Batch(NamedTuple):
    """Examples along a leading axis. One that is padding has no steps."""

    query: Query
    segment: Segment


class Shape(NamedTuple):
    """The sizes of a batch."""

    trips: int
    steps: int
    rows: int


class Planned(NamedTuple):
    """A batch before it is read."""

    shape: Shape
    examples: NDArray[np.int64]  # [shape.trips], then `PADDING`


def _sizes(examples: Examples) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    return np.diff(examples.path_offsets) - 1, np.diff(examples.row_offsets)


def trips_in_batch(batch_steps: int, steps: int, devices: int) -> int:
    """How many trips of so many steps make a batch."""
    multiple = int(np.lcm(_TRIPS_MULTIPLE, devices))
    return max(1, round(batch_steps / steps / multiple)) * multiple


def choose_shapes(
    train: Examples, valid: Examples, *, buckets: int, batch_steps: int, devices: int
) -> list[Shape]:
    """Shapes, smallest first, that hold the training examples with the least padding, and the others too."""
    steps, rows = _sizes(train)
    lengths, counts = np.unique(steps, return_counts=True)
    up_to = np.cumsum(counts)
    # For each length as the longest so far: the least padded size, and the limits that give it.
    best = [(int(length * count), [int(length)]) for length, count in zip(lengths, up_to, strict=True)]
    for _ in range(buckets - 1):
        before = best.copy()
        for end, length in enumerate(lengths.tolist()):
            for cut, (size, limits) in enumerate(before[:end]):
                best[end] = min(best[end], (size + length * (up_to[end] - up_to[cut]), [*limits, length]))
    limits, shapes = best[-1][1], []
    for shorter, limit in zip([0, *limits], limits, strict=False):
        # The few examples with very many rows move up to a larger shape.
        usual_rows = np.percentile(rows[(steps > shorter) & (steps <= limit)], _ROWS_PERCENTILE)
        trips = trips_in_batch(batch_steps, limit, devices)
        most_rows = int(rows.max() if limit == limits[-1] else usual_rows)
        shapes.append(Shape(trips, limit, most_rows + -most_rows % _ROWS_MULTIPLE))
    most_steps, most_rows = (int(sizes.max(initial=0)) for sizes in _sizes(valid))
    last = shapes[-1]
    if most_steps > last.steps or most_rows > last.rows:
        shapes.append(Shape(last.trips, max(most_steps, last.steps), max(most_rows, last.rows)))
    return shapes


def plan_epoch(examples: Examples, shapes: list[Shape], random: np.random.Generator) -> list[Planned]:
    """Every example once, each in the smallest shape that fits, in a random order."""
    steps, rows = _sizes(examples)
    bucket = np.argmax([(steps <= shape.steps) & (rows <= shape.rows) for shape in shapes], axis=0)
    plan = []
    for number, shape in enumerate(shapes):
        members = random.permutation(np.flatnonzero(bucket == number))
        padded = np.pad(members, (0, -len(members) % shape.trips), constant_values=PADDING)
        plan += [Planned(shape, chosen) for chosen in padded.reshape(-1, shape.trips)]
    return [plan[position] for position in random.permutation(len(plan))]


def empty_segments(shape: Shape, feature_count: int) -> Segment:
    """Segments that are all padding."""
    rows = (shape.trips, shape.rows)
    return Segment(
        edge=np.zeros(rows, np.int32),
        step=np.full(rows, -1, np.int32),
        features=np.zeros((*rows, feature_count), np.float32),
        path=np.zeros((shape.trips, shape.steps + 1), np.int32),
    )


def read_batch(examples: Examples, planned: Planned) -> Batch:
    """Read and pad."""
    chosen = planned.examples
    segment = empty_segments(planned.shape._replace(trips=len(chosen)), examples.features.shape[1])
    stored = (examples.edge, examples.step, examples.features, examples.path)
    _copy(chosen, examples.row_offsets, examples.path_offsets, stored, (*segment,))
    query = Query(*(field[chosen] for field in examples.queries))
    return Batch(query, segment)


@kernel
def _copy(
    chosen: NDArray[np.int64],
    row_offsets: NDArray[np.int64],
    path_offsets: NDArray[np.int64],
    stored: tuple[NDArray[Any], ...],
    padded: tuple[Any, ...],
) -> None:
    edge, step, features, path = stored
    edge_out, step_out, features_out, path_out = padded
    for position, example in enumerate(chosen):
        if example == PADDING:
            continue
        for row in range(row_offsets[example + 1] - row_offsets[example]):
            flat = row_offsets[example] + row
            edge_out[position, row], step_out[position, row] = edge[flat], step[flat]
            for column in range(features.shape[1]):
                features_out[position, row, column] = features[flat, column] * FEATURE_UNIT
        for stop in range(path_offsets[example + 1] - path_offsets[example]):
            path_out[position, stop] = path[path_offsets[example] + stop]
