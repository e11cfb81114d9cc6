"""Training and queries with ten times the trips, and ten times the nodes, on simulated cities."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.processes import NASR, measure_command
from benchmarks.queries import sample_queries, time_in_turns
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.progress import log
from nasr_jax.routing.router import Router

_BASE = CitySettings(nodes=20_000, trips=5000)
# The rules that give a small data set more work would flatter the growth, so they are off.
_SETTINGS = ("epochs=1", "subtrips=0", "pricing_passes=1", "least_batches=1", "length_buckets=1")


def benchmark_scaling() -> dict[str, Any]:
    """Train each city for an epoch in a process of its own, then time queries of the same lengths."""
    cities = {
        "base": _BASE,
        "10 × trips": replace(_BASE, trips=10 * _BASE.trips),
        "10 × nodes": replace(_BASE, nodes=10 * _BASE.nodes),
    }
    trained, work = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        for number, (name, city) in enumerate(cities.items()):
            log.info("Scaling: %s", name)
            data, run = Path(scratch) / f"data{number}", Path(scratch) / f"run{number}"
            dataset = simulate(city).dataset
            dataset.save(data)
            training = measure_command([*NASR, "train", data, "--out", run, "--set", *_SETTINGS])
            trained[name] = training | {"nodes": dataset.network.node_count, "trips": len(dataset.trips)}
            work[name] = (Router.load(run), sample_queries(dataset, 100))
        return {name: trained[name] | times for name, times in time_in_turns(work).items()}


def format_scaling(result: dict[str, Any]) -> str:
    """A table, with each figure's ratio to the base city's."""
    figures = {
        "seconds": "train s",
        "peak_mb": "peak MB",
        "route_ms": "route ms",
        "route_many_ms": "in batch ms",
    }
    lines = [
        f"{'Scaling, simulated':<20}{'nodes':>9}{'trips':>8}{'route':>7}"
        + "".join(f"{title:>17}" for title in figures.values())
    ]
    for name, row in result.items():
        cells = "".join(f"{row[key]:>10,.1f} ({row[key] / result['base'][key]:.1f}×)" for key in figures)
        lines.append(f"{name:<20}{row['nodes']:>9,}{row['trips']:>8,}{row['nodes_per_route']:>7.1f}{cells}")
    return "\n".join(lines)
