"""Finding the held-out trips that a file of queries asks about."""

from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.evaluation.protocol import Queries, held_out_trips
from nasr_jax.files.columns import Column
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import members
from nasr_jax.files.tables import is_table, read_table

_COLUMNS = tuple(Column(name) for name in ("source", "destination", "departure", "user"))


def trips_named_in(path: Path, dataset: Dataset, split: Split, options: TableOptions = DETECT) -> Trips:
    """The split's trip for each row of the file, in the file's order."""
    trips = held_out_trips(dataset, split)
    trips_by_query: dict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for trip, query in enumerate(Queries.of(dataset.network, trips).for_router(dataset)):
        trips_by_query[tuple(query.values())].append(trip)
    chosen = []
    for member in members(path, wanted=is_table):
        for batch in read_table(member, _COLUMNS, options):
            columns = (
                batch.integers("source"),
                batch.integers("destination"),
                np.floor(batch.times("departure", dataset.timezone)),
                batch.texts("user"),
            )
            for row, key in enumerate(zip(*columns, strict=True)):
                if key not in trips_by_query:
                    raise InputError(
                        f"{batch.where(row)}: no trip of 10 or more nodes in the {split.name.lower()} split "
                        "has these ends, this departure and this user. Remove the row, or change --split."
                    )
                chosen.append(trips_by_query[key][0])
                trips_by_query[key].rotate(-1)
    if not chosen:
        raise InputError(f"{path} has no queries. Add a row for each trip to evaluate.")
    return trips.take(np.array(chosen))
