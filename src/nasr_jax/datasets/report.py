"""The account that ends a preparation: as JSON, as text, and as a picture of the traffic."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.files.atomic import write_json, write_text
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.routes import LONG_TRIP_FIXES, OUTSIDE, Tally

Report = dict[str, Any]

_JOINS_SHOWN = 10
_QUERY_NODES = 10
_WIDTH = 76


def stage(kept: int, dropped: Mapping[str, int]) -> Report:
    """How many things one stage saw, kept and dropped, with the commonest reason first."""
    reasons = {reason: count for reason, count in Counter(dropped).most_common() if count}
    return {"read": kept + sum(reasons.values()), "kept": kept, "dropped": reasons}


def trace_sections(reading: Reading, tally: Tally, route_count: int) -> Report:
    """What became of the fixes."""
    events, within = tally.events, np.cumsum(tally.distance_counts)
    inside = events["offered_fixes"] - tally.dropped_fixes[OUTSIDE]
    return {
        "files": dict(sorted(reading.files.items())),
        "fixes": stage(events["matched_fixes"], reading.dropped + tally.dropped_fixes),
        "trips": stage(events["trips"] - tally.dropped_trips.total(), tally.dropped_trips),
        "routes": stage(route_count, tally.dropped_routes),
        "matching": {
            "fix_rate": events["matched_fixes"] / max(events["offered_fixes"], 1),
            "fix_rate_inside": events["matched_fixes"] / max(inside, 1),
            "long_trips": events["long_trips"],
            "long_trip_rate": events["matched_long_trips"] / max(events["long_trips"], 1),
            "whole_trip_rate": events["whole_trips"] / max(events["offered_trips"], 1),
            "whole_legal_trip_rate": events["whole_legal_trips"] / max(events["offered_trips"], 1),
            "median_distance_m": int(np.searchsorted(within, 0.5 * within[-1])),
            "p95_distance_m": int(np.searchsorted(within, 0.95 * within[-1])),
            **{event: events[event] for event in ("breaks", "bridges", "loops", "spurs")},
        },
    }


def dataset_sections(dataset: Dataset, network_dropped: Mapping[str, int]) -> Report:
    """What the data set holds."""
    network, trips = dataset.network, dataset.trips
    return {
        "name": dataset.name,
        "simulated": dataset.simulated,
        "timezone": dataset.timezone,
        "network": {
            "nodes": network.node_count,
            "edges": network.edge_count,
            "banned_turns": len(network.banned_turns),
            "joined_ids": network.aliases.tolist(),
            "components": int(network.components.max()) + 1,
            "largest_component_share": float((network.components == 0).mean()),
            "driven_share": float((np.bincount(trips.edges, minlength=network.edge_count) > 0).mean()),
            "dropped": {reason: count for reason, count in network_dropped.items() if count},
        },
        "dataset": {
            "users": len(dataset.users),
            "routes": len(trips),
            "routes_of_10_nodes": int((trips.sizes + 1 >= _QUERY_NODES).sum()),
            "median_nodes": int(np.median(trips.sizes)) + 1,
            **{split.name.lower(): int((trips.split == split).sum()) for split in Split},
        },
    }


def format_report(report: Report) -> str:
    """The report for a terminal."""
    kind = "Simulated data set" if report["simulated"] else "Data set"
    rows: list[tuple[str, object]] = [(f"{kind} {report['name']}, time zone {report['timezone']}", "")]
    if "files" in report:
        rows += [("\nFiles", ""), *((f"  {name}", count) for name, count in report["files"].items())]
    for name in ("fixes", "trips", "routes"):
        if counts := report.get(name):
            rows += [
                (f"\n{name.capitalize()}", ""),
                ("  read" if name == "fixes" else "  found", counts["read"]),
            ]
            rows += [*_dropped_rows(counts["dropped"]), ("  kept", counts["kept"])]
    if matching := report.get("matching"):
        rows += [
            ("\nMatching", ""),
            ("  match rate, fixes of trips", matching["fix_rate"]),
            ("  match rate, those in the network's area", matching["fix_rate_inside"]),
            (
                f"  match rate, trips of {LONG_TRIP_FIXES} or more fixes",
                matching["long_trip_rate"] if matching["long_trips"] else "none",
            ),
            ("  whole trips, in one piece", matching["whole_trip_rate"]),
            ("  whole trips on legal roads only", matching["whole_legal_trip_rate"]),
            ("  distance to the road, median", f"{matching['median_distance_m']} m"),
            ("  distance to the road, 95th percentile", f"{matching['p95_distance_m']} m"),
            ("  splits where no road led on", matching["breaks"]),
            ("  splits at a bridge, which is not learned", matching["bridges"]),
            ("  splits at a loop", matching["loops"]),
            ("  spurs removed", matching["spurs"]),
        ]
    network, dataset = report["network"], report["dataset"]
    rows += [
        ("\nNetwork", ""),
        *((f"  {key.replace('_', ' ')}", network[key]) for key in ("nodes", "edges", "banned_turns")),
        *_dropped_rows(network["dropped"]),
        *((f"    {alias} joined to", str(node)) for alias, node in network["joined_ids"][:_JOINS_SHOWN]),
        ("  strongly connected components", network["components"]),
        ("  nodes in the largest", network["largest_component_share"]),
        ("  edges that some route uses", network["driven_share"]),
        ("\nResult", ""),
        *((f"  {key}", dataset[key]) for key in ("users", "routes")),
        (f"  routes of {_QUERY_NODES} or more nodes", dataset["routes_of_10_nodes"]),
        ("  nodes in the median route", dataset["median_nodes"]),
        ("  train / valid / test", "{train:,} / {valid:,} / {test:,}".format(**dataset)),
    ]
    remarks = [*report["notes"], *([f"Poor match: {report['diagnosis']}"] if report["diagnosis"] else [])]
    wrapped = [
        textwrap.fill(remark, 100, break_long_words=False, break_on_hyphens=False) for remark in remarks
    ]
    return "\n\n".join(["\n".join(_line(*row) for row in rows), *wrapped]) + "\n"


def _dropped_rows(dropped: Mapping[str, int]) -> list[tuple[str, object]]:
    return [(f"  dropped: {reason}", count) for reason, count in dropped.items()]


def _line(label: str, value: object) -> str:
    text = (
        f"{value:.1%}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else str(value)
    )
    return f"{label} {text:>{max(_WIDTH - len(label), 0)}}".rstrip()


def write_report(folder: Path, report: Report, dataset: Dataset) -> None:
    """Write report.json, report.txt and report.png."""
    write_json(folder / "report.json", report)
    write_text(folder / "report.txt", format_report(report))
    _draw_traffic(dataset, folder / "report.png")


def _draw_traffic(dataset: Dataset, path: Path) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    from nasr_jax.roads.pictures import credit_roads

    network = dataset.network
    counts = np.bincount(dataset.trips.edges, minlength=network.edge_count)
    points_km, busiest = network.geometry_xy / 1000, max(int(counts.max()), 10)
    driven = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    offsets = network.geometry_offsets

    figure = Figure(figsize=(9, 8), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="km east", ylabel="km north")
    # One line with gaps draws a large network far sooner than a line for each edge.
    axes.plot(
        *np.insert(points_km, offsets[1:-1], np.nan, axis=0).T, color="#d4d4d4", linewidth=0.4, zorder=1
    )
    traffic = LineCollection(
        [points_km[offsets[edge] : offsets[edge + 1]] for edge in driven],
        array=counts[driven],
        cmap="plasma_r",
        norm=LogNorm(1, busiest),
        linewidths=0.4 + 1.8 * np.sqrt(counts[driven] / busiest),
        capstyle="round",
    )
    axes.add_collection(traffic)
    figure.colorbar(traffic, ax=axes, label="routes on the edge", shrink=0.6)
    # The default font lacks most scripts, and a name would show as boxes.
    name = f"{dataset.name}: " if dataset.name.isascii() else ""
    title = f"{name}{len(dataset.trips):,} {'simulated ' * dataset.simulated}routes"
    axes.set_title(title, loc="left", parse_math=False)
    if not dataset.simulated:
        credit_roads(axes)
    figure.savefig(path, dpi=130, bbox_inches="tight")
