"""Preparing, training and querying with ten times the nodes or the trips, on simulated cities."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.processes import NASR, measure_command
from benchmarks.queries import time_in_turns
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.simulator import CitySettings, emit_fixes, simulate
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.vehicle import vehicle_queries
from nasr_jax.progress import log
from nasr_jax.routing.router import Router

_BASE = CitySettings(nodes=24_000, trips=3000, drivers=100, trip_m=5000)
REGION = {"base": _BASE, "10 × nodes": replace(_BASE, nodes=10 * _BASE.nodes)}
CITIES = REGION | {"10 × trips": replace(_BASE, trips=10 * _BASE.trips)}
MEMORY_CAP_GB = 4

# The rules that give a small data set more work would flatter the growth, so they are off.
_SETTINGS = (
    *("epochs=1", "subtrips=0", "pricing_passes=1", "least_batches=1", "length_buckets=1"),
    "destination_passes=0",
)
_BEELINE_M, _QUERIES = (4000, 6000), 100


def benchmark_scaling(cities: Mapping[str, CitySettings]) -> dict[str, Any]:
    """Prepare each city from its GPS fixes and train it for an epoch, then time queries of about 5 km."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch, str(number)) for number, name in enumerate(cities)}
        built = {name: build_city(cities[name], folder) for name, folder in folders.items()}
        times = query_times({name: Router.load(folder / "run") for name, folder in folders.items()})
    return {name: built[name] | {"query_ms": times[name]} for name in cities}


def build_city(city: CitySettings, folder: Path) -> dict[str, Any]:
    """Write a city's files, and run each command on them in a process of its own, under the cap on memory."""
    log.info("Simulating %s trips on about %s nodes.", f"{city.trips:,}", f"{city.nodes:,}")
    simulation = simulate(city)
    dataset, fixes = simulation.dataset, emit_fixes(simulation)
    export_dataset(dataset, network := folder / "network")
    table = fixes._asdict() | {"user": np.array(dataset.users)[dataset.trips.user[fixes.trip]]}
    pyarrow.csv.write_csv(pa.table(table), traces := folder / "fixes.csv")
    data, run, query = folder / "data", folder / "run", _query_kinds(dataset)["by node ids"][0]
    commands: dict[str, list[object]] = {
        "prepare": ["prepare", "--traces", traces, "--network", network, "--timezone", "UTC", "--out", data],
        "train": ["train", data, "--out", run, "--set", *_SETTINGS],
        "search": ["search", "--run", run, "--query", query["source"], query["destination"]],
    }
    return {
        "nodes": dataset.network.node_count,
        "trips": len(dataset.trips),
        "commands": {
            name: measure_command([*NASR, *words], cap_gb=MEMORY_CAP_GB) for name, words in commands.items()
        },
    }


def query_times(routers: Mapping[str, Router]) -> dict[str, dict[str, float]]:
    """Each router's mean milliseconds for each kind of query."""
    work = {
        (name, kind): (router, queries)
        for name, router in routers.items()
        for kind, queries in _query_kinds(router.dataset).items()
    }
    times: dict[str, dict[str, float]] = {name: {} for name in routers}
    for (name, kind), milliseconds in time_in_turns(work, rounds=3).items():
        times[name][kind] = milliseconds
    return times


def _query_kinds(dataset: Dataset) -> dict[str, list[dict[str, Any]]]:
    """Test trips of about 5 km as the crow flies, as each kind of query."""
    network, trips = dataset.network, dataset.trips.of_split(Split.TEST)
    beeline_m = np.linalg.norm(np.subtract(*network.xy[np.stack(trips.end_nodes(network))]), axis=1)
    trips = trips.take(np.flatnonzero(np.digitize(beeline_m, _BEELINE_M) == 1)[:_QUERIES])
    kinds: dict[str, list[dict[str, Any]]] = {}
    for trip, query in enumerate(vehicle_queries(dataset, trips, "kerb")):
        edges = trips.route(trip)
        ids = network.node_ids[network.nodes_along(edges)].tolist()
        points, middle = query | {"heading": None}, len(edges) // 2
        nodes = points | {"source": ids[0], "destination": ids[-1]}
        for kind, asked in {
            "by coordinates": points,
            "by node ids": nodes,
            "with a heading": nodes | {"heading": query["heading"]},
            "by a via point": points | {"via": [ids[middle]]},
            "with alternatives": points | {"alternatives": 2},
            "avoiding a junction": points | {"avoid": [ids[middle]]},
            "with no way out": nodes | {"avoid": [ids[0]]},
            "with no way in": nodes | {"avoid": [ids[-1]]},
        }.items():
            kinds.setdefault(kind, []).append(asked)
    return kinds


def format_scaling(result: dict[str, Any]) -> str:
    """A table, with each figure's ratio to the base city's."""
    columns = []
    for city in result.values():
        column = {"nodes": city["nodes"], "trips": city["trips"]}
        for name, figures in city["commands"].items():
            column |= {f"nasr {name}, s": figures["seconds"], f"nasr {name}, peak MB": figures["peak_mb"]}
        columns.append(column | {f"ms {kind}": ms for kind, ms in city["query_ms"].items()})
    lines = [f"{f'Simulated, under {MEMORY_CAP_GB} GB':<26}" + "".join(f"{name:>22}" for name in result)]
    for row, base in columns[0].items():
        lines.append(
            f"{row:<26}" + "".join(f"{each[row]:>14,.2f} ({each[row] / base:4.2f}×)" for each in columns)
        )
    return "\n".join(lines)
