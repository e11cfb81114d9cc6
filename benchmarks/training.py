"""Training throughput, beside batches of one shape and the machine's matrix-multiply rate."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.model.inputs import Params
from nasr_jax.runs.run import Run
from nasr_jax.runs.settings import preset_settings
from nasr_jax.training.examples import Examples
from nasr_jax.training.loop import Loop
from nasr_jax.training.preparation import prepare_examples

_MOST_TRIPS = 6000
# The start of a long training on whole trips in full batches. The guide's quality has no bearing on speed.
_SETTINGS = {"subtrips": 0, "least_batches": 1, "epochs": 100, "cost_steps": 20}
_CONTENDERS: dict[str, dict[str, object]] = {"length buckets": {}, "one shape": {"length_buckets": 1}}
_LAYERS_OF_ROWS = ("from_row", "mix_row", "score", "score_row")


def matmul_gflops(size: int = 1024, repeats: int = 20) -> float:
    """The rate of a large float32 product."""
    matrix, multiply = jnp.ones((size, size)), jax.jit(jnp.matmul)
    multiply(matrix, matrix).block_until_ready()
    started = time.perf_counter()
    for _ in range(repeats):
        multiply(matrix, matrix).block_until_ready()
    return 2 * size**3 * repeats / (time.perf_counter() - started) / 1e9


def benchmark_training(dataset: Dataset) -> dict[str, Any]:
    """Train three epochs on a sample. Compile time is what the first takes beyond the fastest."""
    trips = dataset.trips.of_split(Split.TRAIN)
    dataset = replace(
        dataset, trips=trips.take(np.random.default_rng(0).permutation(len(trips))[:_MOST_TRIPS])
    )
    settings = preset_settings("default", _SETTINGS)
    result: dict[str, Any] = {"trips": len(dataset.trips), "matmul_gflops": matmul_gflops(), "contenders": {}}
    with tempfile.TemporaryDirectory() as scratch:
        run, folder = Run(Path(scratch), dataset, "default", settings, 0, ""), Path(scratch) / "examples"
        prepare_examples(run, folder)
        train, valid = Examples.load(folder / "train"), Examples.load(folder / "valid")
        for name, changes in _CONTENDERS.items():
            jax.clear_caches()
            loop = Loop(replace(run, settings=settings.changed(changes)), train, valid)
            state, seconds = loop.start(), []
            for epoch in range(3):
                state, metrics = loop.train_epoch(state, epoch)
                seconds.append(metrics["seconds"])
            epoch_s = min(seconds[1:])
            result["contenders"][name] = {
                "trips_per_s": len(dataset.trips) / epoch_s,
                "compile_s": max(seconds[0] - epoch_s, 0),
                "gflops": _dense_flops(state.averaged, train) / epoch_s / 1e9,
            }
    return result


def _dense_flops(params: Params, examples: Examples) -> float:
    """An epoch's products with weights, forwards and backwards, less padding and graph attention."""
    steps, rows = len(examples.path) - len(examples), len(examples.edge)
    uses = dict.fromkeys(_LAYERS_OF_ROWS, rows) | {"embeddings": 0, "graph": 0, "from_context": len(examples)}
    return 6.0 * sum(
        leaf.size * uses.get(name, steps)
        for network in params.values()
        for name, layer in network.items()
        for leaf in jax.tree.leaves(layer)
        if leaf.ndim == 2
    )


def format_training(result: dict[str, Any]) -> str:
    """A table."""
    lines = [f"{'Training':<28}{'trips/s':>9}{'compile s':>11}{'GFLOP/s':>9}{'× matmul':>10}"]
    lines += [
        f"{name:<28}{row['trips_per_s']:>9,.0f}{row['compile_s']:>11.0f}{row['gflops']:>9.1f}"
        f"{row['gflops'] / result['matmul_gflops']:>10.2f}"
        for name, row in result["contenders"].items()
    ]
    lines.append(
        f"{result['trips']:,} trips. A large matrix product runs at {result['matmul_gflops']:.0f} GFLOP/s."
    )
    return "\n".join(lines)
