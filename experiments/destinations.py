"""What the GRU, the attention and the time each add to a run's predictions of destinations."""

import json
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.destinations import evaluate_destinations
from nasr_jax.routing.router import Router
from nasr_jax.runs.run import Run
from nasr_jax.training.destinations import fit_destinations

_PARTS = ("gru", "attention", "time")


def ablate(run: Run, parts: list[str], split: Split, most: int | None = None) -> dict[str, Any]:
    """The run's figures, and those of its network for destinations when it is trained without each part."""
    figures = {"nothing": evaluate_destinations(Router(run), split, most)}
    for part in parts:
        with tempfile.TemporaryDirectory() as scratch:
            folder = shutil.copytree(
                run.folder, Path(scratch, "run"), ignore=shutil.ignore_patterns("checkpoints")
            )
            without = replace(
                run, folder=folder, settings=run.settings.changed({"destination_without": part})
            )
            fit_destinations(without)
            figures[part] = evaluate_destinations(Router(without), split, most)
    return figures


def main() -> None:
    """Print the figures as JSON."""
    parser = Parser(prog="python -m experiments.destinations", description=__doc__)
    parser.add_argument("run", type=Path, help="a folder made by `nasr train`")
    parser.add_argument("--without", nargs="*", choices=_PARTS, default=_PARTS, help="default: each of them")
    parser.add_argument("--trips", type=int, help="a sample of so many test trips (default: all)")
    arguments = parser.parse_args()
    print(json.dumps(ablate(Run.load(arguments.run), arguments.without, Split.TEST, arguments.trips)))


if __name__ == "__main__":
    main()
