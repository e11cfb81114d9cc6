"""Measure speed and memory, print tables and write JSON. Run it on a quiet machine."""

import argparse
import logging
import platform
import sys
import tempfile
from collections.abc import Callable
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import psutil

import nasr_jax
from benchmarks.door_to_door import benchmark_door_to_door, format_door_to_door
from benchmarks.matching import benchmark_matching, format_matching
from benchmarks.predictions import benchmark_predictions, format_predictions
from benchmarks.processes import NASR, benchmark_cold_start, format_cold_start, measure_command
from benchmarks.queries import benchmark_queries, format_queries, sample_queries
from benchmarks.scaling import CITIES, REGION, benchmark_scaling, format_scaling
from benchmarks.serving import benchmark_serving, format_serving
from benchmarks.tables import benchmark_table, format_table
from benchmarks.training import benchmark_training, format_training
from nasr_jax.cli.parser import Parser
from nasr_jax.compiled import core_count
from nasr_jax.datasets.dataset import Dataset, find_dataset
from nasr_jax.datasets.simulator import simulate
from nasr_jax.files.atomic import write_json
from nasr_jax.progress import log
from nasr_jax.runs.run import Run

_PACKAGES = ("nasr-jax", "jax", "flax", "numba", "numpy", "scipy", "networkx")
_NO_RAW_FILES = (
    "The comparison with OSRM and Valhalla is skipped. It needs the GPS files and the OpenStreetMap file "
    "that the data set came from: pass --traces and --network (TRACES= and NETWORK= to make)."
)


class Subject:
    """The data set that is measured, and a run on it, which is trained only if a section needs one."""

    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self._run: Path | None = arguments.run
        self._scratch, dataset = scratch, arguments.dataset
        self.traces, self.network = arguments.traces, arguments.network
        if self._run is not None:
            self.dataset = Run.load(self._run).dataset
        else:
            self.dataset = simulate().dataset if dataset == "demo" else Dataset.load(find_dataset(dataset))
        self.whole_training: dict[str, float] | None = None

    @cached_property
    def run(self) -> Path:
        """The run's folder."""
        if self._run is not None:
            return self._run
        log.info("Training a run to measure. Pass --run to use one of yours.")
        data, run = self._scratch / "data", self._scratch / "run"
        self.dataset.save(data)
        self.whole_training = measure_command([*NASR, "train", data, "--out", run])
        return run


# Training comes first, before any router has switched on the cache of compiled code.
_SECTIONS: dict[str, tuple[Callable[[Subject], dict[str, Any]], Callable[[dict[str, Any]], str]]] = {
    "training": (lambda subject: benchmark_training(subject.dataset), format_training),
    "queries": (
        lambda subject: benchmark_queries(
            nasr_jax.Router.load(subject.run),
            sample_queries(subject.dataset, 400),
            sample_queries(subject.dataset, 400, "points"),
        ),
        format_queries,
    ),
    "door-to-door": (
        lambda subject: benchmark_door_to_door(
            nasr_jax.Router.load(subject.run), subject.traces, subject.network
        ),
        format_door_to_door,
    ),
    "predictions": (
        lambda subject: benchmark_predictions(nasr_jax.Router.load(subject.run)),
        format_predictions,
    ),
    "table": (lambda subject: benchmark_table(nasr_jax.Router.load(subject.run)), format_table),
    "cold-start": (
        lambda subject: benchmark_cold_start(subject.run, sample_queries(subject.dataset, 1)[0]),
        format_cold_start,
    ),
    "serving": (lambda subject: benchmark_serving(subject.run, seconds=20), format_serving),
    "matching": (lambda _: benchmark_matching(), format_matching),
    "region": (lambda _: benchmark_scaling(REGION), format_scaling),
    "scaling": (lambda _: benchmark_scaling(CITIES), format_scaling),
}


def _machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    return {
        "processor": names[0].partition(":")[2].strip()
        if names
        else platform.processor() or platform.machine(),
        "cores": core_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "devices": [device.device_kind for device in jax.devices()],
        "load": psutil.getloadavg()[0],
        "versions": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
    }


def main(argv: list[str] | None = None) -> int:
    """Run the chosen sections."""
    parser = Parser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--dataset", default="demo", help="a prepared data set (default: the simulated city)")
    parser.add_argument("--run", type=Path, help="a trained run, whose data set is used")
    parser.add_argument("--traces", type=Path, nargs="+", help="for door-to-door: the data set's GPS files")
    parser.add_argument("--network", type=Path, help="for door-to-door: the data set's OpenStreetMap file")
    parser.add_argument(
        "--only", nargs="+", action="extend", choices=_SECTIONS, help="default: all but region and scaling"
    )
    parser.add_argument("--out", type=Path, default=Path("results/bench.json"))
    arguments = parser.parse_args(argv)
    logging.basicConfig(format="%(message)s", force=True)
    log.setLevel(logging.INFO)
    try:
        _report(arguments)
    except nasr_jax.NasrError as error:
        log.error("error: %s", error)
        return 2
    return 0


def _report(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        subject, machine = Subject(arguments, Path(scratch)), _machine()
        dataset = subject.dataset
        report: dict[str, Any] = {"machine": machine, "dataset": dataset.name, "simulated": dataset.simulated}
        name = f"{dataset.name} (simulated)" if dataset.simulated else dataset.name
        print(f"{name}, on {machine['cores']} cores of {machine['processor']}")
        for name, (measure, format_result) in _SECTIONS.items():
            if name not in (arguments.only or _SECTIONS.keys() - {"region", "scaling"}):
                continue
            if name == "door-to-door" and not (subject.traces and subject.network):
                print(f"\n{_NO_RAW_FILES}")
                continue
            report[name] = measure(subject)
            print(f"\n{format_result(report[name])}", flush=True)
            write_json(arguments.out, report | {"whole_training": subject.whole_training})
    if whole := subject.whole_training:
        print(f"\n`nasr train` took {whole['seconds']:.0f} s, and {whole['peak_mb']:,.0f} MB at its peak.")
    log.info("Wrote %s.", arguments.out)


if __name__ == "__main__":
    sys.exit(main())
