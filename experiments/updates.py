"""How near an updated run comes to one that was trained on all the trips, and in what time."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import nasr_jax
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split


def measure_update(dataset: Dataset) -> dict[str, Any]:
    """Train on the earlier half of the training trips, update with the later half, and train on all."""
    trips, network = dataset.trips, dataset.network
    is_train = trips.split == Split.TRAIN
    is_later = is_train & (trips.departure > np.median(trips.departure[is_train]))
    later = trips.take(np.flatnonzero(is_later))
    routes = {
        "user": [dataset.users[user] for user in later.user],
        "departure": later.departure,
        "nodes": [
            " ".join(map(str, network.node_ids[network.nodes_along(later.route(trip))]))
            for trip in range(len(later))
        ],
    }
    earlier = replace(dataset, trips=trips.take(np.flatnonzero(~is_later)))
    with tempfile.TemporaryDirectory() as scratch:
        runs = {name: Path(scratch, name) for name in ("earlier half", "updated", "all")}
        work = {
            "earlier half": lambda out: nasr_jax.train(earlier, out),
            "updated": lambda out: nasr_jax.update(runs["earlier half"], out, routes=pa.table(routes)),
            "all": lambda out: nasr_jax.train(dataset, out),
        }
        figures = {}
        for name, out in runs.items():
            started = time.perf_counter()
            work[name](out)
            seconds = time.perf_counter() - started
            mean_f1 = nasr_jax.evaluate(out, per_class=2000, junctions_only=True)["nasr"]["mean_f1"]
            figures[name] = {"seconds": round(seconds), "mean_f1": mean_f1}
    return figures
