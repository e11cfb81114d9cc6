"""How near a run that is moved to a changed map comes to one that is prepared and trained on it afresh."""

import json
import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import nasr_jax
from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.evaluation.protocol import Queries, answers_of, held_out_trips, score_answers
from nasr_jax.evaluation.statistics import bootstrap_interval
from nasr_jax.progress import log
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, Polylines, RoadNetwork, build_network
from nasr_jax.roads.positions import RoadPath, opposite_edges, trace
from nasr_jax.runs.run import Run


def changed_map(network: RoadNetwork, *, split: float = 0.1, removed: float = 0.02) -> RoadNetwork:
    """With shares of its roads split and removed, both ways, and with its ids dealt out anew."""
    random, every, opposite = np.random.default_rng(0), np.arange(network.edge_count), opposite_edges(network)
    road = np.where(opposite == NO_EDGE, every, np.minimum(every, opposite))
    fate, share = random.random(len(road))[road], random.uniform(0.2, 0.8, len(road))[road]
    fate[np.isin(road, road[network.original[network.is_variant]]) | network.is_variant] = 0.5
    share = np.where(road == every, share, 1 - share)
    sizes = np.select([fate < removed, fate > 1 - split], [0, 2], 1)
    offsets, cut = ragged.offsets_of(sizes), np.flatnonzero(sizes == 2)
    was, halves = ragged.owners(offsets), offsets[cut]
    _, first, middle = np.unique(road[cut], return_index=True, return_inverse=True)

    tail, head, spans = network.edge_from[was], network.edge_to[was], np.tile([0.0, 1.0], (len(was), 1))
    head[halves] = tail[halves + 1] = network.node_count + middle
    spans[halves, 1] = spans[halves + 1, 0] = share[cut]
    lines = [trace(network, RoadPath.along([edge], *span))[0] for edge, span in zip(was, spans, strict=True)]
    lon, lat = np.vstack([np.c_[network.lon, network.lat], *(lines[half][-1] for half in halves[first])]).T
    ids = random.permutation(np.append(network.node_ids, network.node_ids[-1] + 1 + np.arange(len(first))))
    bans, labels = network.banned_turns[sizes[network.banned_turns].all(1)], np.array(network.labels, object)
    return build_network(
        node_ids=ids,
        lon=lon,
        lat=lat,
        from_ids=ids[tail],
        to_ids=ids[head],
        length_m=network.length_m[was] * np.diff(spans)[:, 0],
        highway=labels[network.highway_label[was]].tolist(),
        name=labels[network.name_label[was]].tolist(),
        maxspeed_kph=network.maxspeed_kph[was],
        geometry=Polylines(ragged.offsets_of(list(map(len, lines))), np.concatenate(lines)),
        banned_turns=np.stack([offsets[bans[:, 0] + 1] - 1, offsets[bans[:, 1]]], 1),
        original=np.where(network.is_variant[was], offsets[network.original[was]], np.arange(len(was))),
        ends_only=network.ends_only[was],
        timed_access=labels[network.timed_access_label[was]].tolist(),
        roundabout=network.roundabout[was],
    )


def write_map(dataset: Dataset, network: RoadNetwork, folder: Path) -> Path:
    """A folder for `--network`."""
    export_dataset(replace(dataset, network=network, trips=dataset.trips.take(np.arange(0))), folder)
    return folder


def measure_newer_map(run: Run, traces: list[Path], folder: Path) -> dict[str, Any]:
    """Both runs are scored on the test trips as they are matched from GPS to the changed map."""
    old = run.dataset
    roads = write_map(old, changed_map(old.network), folder / "roads")

    def afresh(out: Path) -> Path:
        data = nasr_jax.prepare(
            traces=traces,
            network=roads,
            timezone=old.timezone,
            profile=old.profile or None,
            out=folder / "data",
        )
        return nasr_jax.train(data, out, preset=run.preset, overrides=run.settings.to_dict(), seed=run.seed)

    routers, figures = {}, {}
    for name, work in (
        ("moved", lambda out: nasr_jax.update(run.folder, out, network=roads)),
        ("afresh", afresh),
    ):
        started_s = time.process_time()
        out = work(folder / name)
        figures[name] = {"cpu_s": round(time.process_time() - started_s, 1)}
        routers[name] = nasr_jax.Router.load(out)
    dataset = routers["afresh"].dataset
    trips = _unseen(dataset, old)
    queries, f1 = Queries.of(dataset.network, trips).for_router(dataset), {}
    for name, router in routers.items():
        scores = score_answers(dataset.network, trips, answers_of(router.route_many(queries)))
        figures[name]["mean_f1"], f1[name] = round(scores.mean_f1, 4), scores.f1
    interval = bootstrap_interval(f1["afresh"] - f1["moved"], scores.length_class)
    return {"trips": len(trips), **figures, "loss_interval": np.round(interval, 4).tolist()}


def _unseen(dataset: Dataset, old: Dataset) -> Trips:
    """The test trips that also lie in the old data set's test period. Another map cuts trips otherwise."""
    trips, seen = (
        held_out_trips(dataset, Split.TEST),
        old.trips.take(np.flatnonzero(old.trips.split < Split.TEST)),
    )
    last_s = np.zeros(len(old.users))
    np.maximum.at(last_s, seen.user, seen.departure + np.nan_to_num(seen.durations_s()))
    until_s = dict(zip(old.users, last_s, strict=True))
    return trips.take(
        np.flatnonzero(trips.departure > [until_s.get(dataset.users[user], 0) for user in trips.user])
    )


def main() -> None:
    """Print the figures as JSON."""
    parser = Parser(prog="python -m experiments.newer_map", description=__doc__)
    parser.add_argument("run", type=Path, help="a run that was prepared from GPS traces")
    parser.add_argument("traces", type=Path, nargs="+", help="those traces")
    parser.add_argument("--out", type=Path, help="a folder in which to keep the map and the two runs")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s", force=True)
    log.setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as scratch:
        figures = measure_newer_map(Run.load(arguments.run), arguments.traces, arguments.out or Path(scratch))
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
