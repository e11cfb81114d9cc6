"""The whole of `nasr match` on ever larger simulated fleets: `python -m benchmarks.matching_memory`."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from benchmarks.processes import NASR, measure_command
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.simulator import CitySettings, emit_fixes, simulate


def benchmark_memory(fleets: Sequence[int] = (1, 4, 16), trips: int = 10_000) -> list[dict[str, float]]:
    """Time and peak memory for each number of copies of one fleet, each copy with drivers of its own."""
    simulation, rows = simulate(CitySettings(trips=trips)), []
    fixes, dataset = emit_fixes(simulation), simulation.dataset
    with tempfile.TemporaryDirectory() as scratch:
        roads, files = Path(scratch, "roads"), [Path(scratch, f"{copy}.csv") for copy in range(max(fleets))]
        export_dataset(dataset, roads)
        for copy, file in enumerate(files):
            user = dataset.trips.user[fixes.trip] + copy * len(dataset.users)
            pyarrow.csv.write_csv(pa.table({"user": user, **fixes._asdict()}), file)
        # The first command compiles, and is left out.
        for count in (1, *fleets):
            command = [*NASR, "match", "--network", roads, "--traces", *files[:count]]
            rows.append({"fixes": count * len(fixes.time), **measure_command(command)})
    return rows[1:]


if __name__ == "__main__":
    print(f"{'fixes':>12}{'seconds':>9}{'peak MB':>9}")
    for row in benchmark_memory():
        print("{fixes:12,}{seconds:9.1f}{peak_mb:9.0f}".format(**row))
