"""A real drive whose route is known, thinned and matched: `python -m benchmarks.seattle FOLDER`.

The folder holds the three files that Newson and Krumm published with "Hidden Markov Map Matching Through
Noise and Sparseness" (2009): gps_data.txt, road_network.txt and ground_truth_route.txt.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nasr_jax.cli.parser import Parser
from nasr_jax.errors import InputError, NasrError
from nasr_jax.roads import ragged
from nasr_jax.roads.network import Polylines, RoadNetwork, build_network
from nasr_jax.traces.matched import follow
from nasr_jax.traces.matching import Matcher, Traces

INTERVALS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120)
MAX_PHASES = 30

_Row = TypeVar("_Row")


class Drive(NamedTuple):
    """The fixes of a drive, a second apart, and the edges that it really took."""

    network: RoadNetwork
    traces: Traces
    truth: list[int]


class _Road(NamedTuple):
    id: int
    is_two_way: bool
    speed_kph: float
    lonlat: Any


def benchmark_drive(drive: Drive) -> list[dict[str, Any]]:
    """The error at each interval, over several phases: the seconds at which the thinning may start."""
    matcher, rows = Matcher(drive.network), []
    for interval_s in INTERVALS_S:
        phases = np.linspace(0, interval_s, min(interval_s, MAX_PHASES), endpoint=False).astype(int)
        found = [follow(matcher, every(drive.traces, interval_s, phase)).pieces for phase in phases]
        errors = [route_error(drive, pieces.steps["edge"].tolist()) for pieces in found]
        rows.append(
            {"interval_s": interval_s, "phases": len(phases), "mean": np.mean(errors), "worst": max(errors)}
        )
    return rows


def every(traces: Traces, step: int, phase: int) -> Traces:
    """Every `step`th fix of one trace from `phase` on, with its first and last."""
    count = len(traces.time_s)
    kept = np.unique([0, *range(phase, count, step), count - 1])
    return Traces(np.array([0, len(kept)]), traces.xy[kept], traces.time_s[kept])


def route_error(drive: Drive, edges: list[int]) -> float:
    """The length that is wrongly added plus the length that is missed, over the true length."""
    found, truth, length_m = Counter(edges), Counter(drive.truth), drive.network.length_m
    wrong = (found - truth) + (truth - found)
    return float(length_m[list(wrong.elements())].sum() / length_m[drive.truth].sum())


def read_drive(folder: Path) -> Drive:
    """Read the publisher's three files."""
    roads = _read(folder / "road_network.txt", _road)
    directed = [(road, way) for road in roads for way in (1, -1) if way == 1 or road.is_two_way]
    shapes = [road.lonlat[::way] for road, way in directed]
    # The map was cut into tiles, and a junction on a border has an id in each. So its position names it.
    nodes, ends = np.unique([shape[end] for shape in shapes for end in (0, -1)], axis=0, return_inverse=True)
    network = build_network(
        node_ids=np.arange(len(nodes)),
        lon=nodes[:, 0],
        lat=nodes[:, 1],
        from_ids=ends[::2],
        to_ids=ends[1::2],
        maxspeed_kph=[road.speed_kph for road, _ in directed],
        geometry=Polylines(ragged.offsets_of([len(shape) for shape in shapes]), np.concatenate(shapes)),
        # The network orders its edges anew, and the name finds each again.
        name=[f"{road.id} {int(way == 1)}" for road, way in directed],
    )
    edges = {network.street_name(edge): edge for edge in range(network.edge_count)}
    truth = _read(folder / "ground_truth_route.txt", lambda cells: edges[" ".join(cells[:2])])
    time_s, lat, lon = np.transpose(_read(folder / "gps_data.txt", _fix))
    traces = Traces(np.array([0, len(lon)]), network.plane.project(lon, lat), time_s.copy())
    return Drive(network, traces, truth)


def _read(path: Path, parse: Callable[[list[str]], _Row]) -> list[_Row]:
    remedy = "Pass the folder of Newson and Krumm's three files, as they were published."
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. {remedy}") from error
    rows = []
    for number, line in enumerate(lines[1:], 2):
        try:
            if line.strip():
                rows.append(parse([cell.strip() for cell in line.split("\t")]))
        except (ValueError, LookupError) as error:
            raise InputError(f"{path}, line {number}, cannot be read. {remedy}") from error
    if not rows:
        raise InputError(f"{path} has no rows. {remedy}")
    return rows


def _road(cells: list[str]) -> _Road:
    edge, _, _, is_two_way, m_per_s, _, line = cells[:7]
    lonlat = np.array(re.findall(r"-?[\d.]+", line), float).reshape(-1, 2)
    return _Road(int(edge), is_two_way == "1", 3.6 * float(m_per_s), lonlat)


def _fix(cells: list[str]) -> tuple[float, float, float]:
    moment = datetime.strptime(" ".join(cells[:2]), "%d-%b-%Y %H:%M:%S").replace(tzinfo=UTC)
    return moment.timestamp(), float(cells[2]), float(cells[3])


def format_drive(rows: list[dict[str, Any]]) -> str:
    """The result as a table."""
    lines = ["{interval_s:>6} s{phases:>8}{mean:8.2%}{worst:8.2%}".format(**row) for row in rows]
    return "\n".join([f"{'interval':>8}{'phases':>8}{'mean':>8}{'worst':>8}", *lines])


def main() -> None:
    """Run the benchmark and print its table."""
    parser = Parser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of the drive's three files")
    parser.add_argument("--json", type=Path, help="also write the figures here")
    arguments = parser.parse_args()
    try:
        rows = benchmark_drive(read_drive(arguments.folder))
    except NasrError as error:
        sys.exit(f"error: {error}")
    print(format_drive(rows))
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=2) + "\n")


if __name__ == "__main__":
    main()
