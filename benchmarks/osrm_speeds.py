"""OSRM's times and routes on raw test trips, without and with the speeds of a run's training trips."""

import json
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from benchmarks.door_to_door import compare, raw_trips
from benchmarks.peers import started
from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.output.roads import export_roads


def benchmark_speed_file(dataset: Dataset, traces: list[Path], roads: Path) -> dict[str, Any]:
    """A comma at the end of a line tells OSRM to change the segment's time, but not its weight."""
    trips = raw_trips(dataset, traces)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        speeds, commas = (
            export_roads(dataset, Path(scratch, "speeds"), format="osrm"),
            Path(scratch, "commas"),
        )
        commas.write_text(speeds.read_text().replace("\n", ",\n"))
        files = {"car profile": None, "with the speeds": speeds, "with commas": commas}
        engines = {
            name: stack.enter_context(started("osrm", roads, speeds=file)) for name, file in files.items()
        }
        figures = compare(engines, dataset.network.plane, trips[Split.TEST], trips[Split.VALID], rounds=1)
    names = ("time_error", "unbiased_time_error", "f1", "no_route")
    rounded = {engine: {name: round(row[name], 3) for name in names} for engine, row in figures.items()}
    return {"trips": len(trips[Split.TEST]), **rounded}


def main() -> None:
    """Print the figures as JSON."""
    parser = Parser(prog="python -m benchmarks.osrm_speeds", description=__doc__)
    parser.add_argument("run", type=Path, help="a run or a data set")
    parser.add_argument("roads", type=Path, help="the OpenStreetMap file that it was prepared from")
    parser.add_argument("traces", type=Path, nargs="+", help="the traces that it was prepared from")
    arguments = parser.parse_args()
    print(
        json.dumps(
            benchmark_speed_file(Dataset.load(arguments.run), arguments.traces, arguments.roads), indent=1
        )
    )


if __name__ == "__main__":
    main()
