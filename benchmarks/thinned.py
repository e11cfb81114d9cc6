"""Real trips, thinned and matched again: `python -m benchmarks.thinned --run RUN --traces PATH`.

The traces are those that the run was prepared from. Only trips after each user's training routes are used.
"""

import importlib.util
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.matching import Routes, f1_by_length, overlap, thinned
from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import InputError, NasrError
from nasr_jax.roads import ragged
from nasr_jax.runs.habits import matcher_of
from nasr_jax.runs.run import Run
from nasr_jax.traces.cutting import CutTrips
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.matching import Matcher, Traces
from nasr_jax.traces.pieces import Bridge
from nasr_jax.traces.routes import Tally, traces_of, trip_chunks
from nasr_jax.traces.settings import WHOLE_TRIPS
from nasr_jax.traces.storing import stored_fixes

INTERVALS_S = (60, 180, 300, 600)
PEER_INTERVAL_S = 180

# Of fastmm's table, in seconds at the speed limit. Its size grows with the square.
_PEER_REACH_S = 225.0


def benchmark_thinned(run: Run, source: Path | str, split: Split = Split.TEST) -> dict[str, Any]:
    """F1 by length against the match of all the fixes, which knows nothing of the run."""
    network, held_out = run.dataset.network, _held_out(run, source)
    plain, learned, dense = Matcher(network), matcher_of(run), held_out[split]
    truth, count = _driven(plain, dense), len(dense.offsets) - 1
    pieces = plain.follow(dense)
    is_legal = np.array([min(route, default=0) >= 0 for route in truth])
    peer = _peer(plain, held_out[Split.VALID]) if importlib.util.find_spec("fastmm") else None
    rows = []
    for interval_s in INTERVALS_S:
        sparse = thinned(dense, interval_s)
        found = {"network": _driven(plain, sparse), "run": _driven(learned, sparse)}
        if peer and interval_s == PEER_INTERVAL_S:
            found["fastmm"] = peer.routes(peer.prepare(sparse)())
        for name, routes in found.items():
            f1 = f1_by_length(network, routes, truth)
            rows.append(
                {
                    "interval_s": interval_s,
                    "matcher": name,
                    "f1": f1.mean(),
                    "one_way_f1": f1[is_legal].mean(),
                }
            )
    return {
        "trips": count,
        "whole": float((np.bincount(pieces.traces(dense.offsets), minlength=count) == 1).mean()),
        "one_way_trips": int(is_legal.sum()),
        "rows": rows,
    }


def _held_out(run: Run, source: Path | str) -> dict[Split, Traces]:
    """A trip belongs to the first split that has a route of its user from its departure on."""
    dataset, routes = run.dataset, run.dataset.trips
    with stored_fixes(Reading(source, dataset.timezone)) as store:
        chunks = list(trip_chunks(store, WHOLE_TRIPS, Tally()))
        known = {name: user for user, name in enumerate(dataset.users)}
        user = np.array([known.get(name, len(known)) for name in store.users])
    sizes = np.concatenate([np.diff(chunk.offsets) for chunk in chunks])
    trips = CutTrips(ragged.offsets_of(sizes), np.concatenate([chunk.fixes for chunk in chunks]))
    until_s = np.full((len(known) + 1, len(Split)), -np.inf)
    np.maximum.at(until_s, (routes.user, routes.split), routes.departure)
    until_s = np.maximum.accumulate(until_s, 1)[:, : Split.TEST]
    first = trips.fixes[trips.offsets[:-1]]
    split = (np.round(first["time_s"])[:, None] > until_s[user[first["user"]]]).sum(1)
    if not np.isin([Split.VALID, Split.TEST], split).all():
        raise InputError(f"{source} has no held-out trips. Pass the traces that the run was prepared from.")
    return {each: traces_of(trips.take(np.flatnonzero(split == each)), dataset.network) for each in Split}


def _driven(matcher: Matcher, traces: Traces) -> Routes:
    """The edges of each trace, as ~edge if driven the wrong way. The way round a missing road is left out."""
    pieces = matcher.follow(traces)
    steps, trace = pieces.steps, pieces.traces(traces.offsets)[ragged.owners(pieces.offsets)]
    edge = np.where(steps["bridge"] & Bridge.WRONG_WAY, ~steps["edge"], steps["edge"])
    is_kept = steps["middle_passed"] & (steps["bridge"] & Bridge.MISSING_ROAD == 0)
    ends = np.searchsorted(trace[is_kept], np.arange(1, len(traces.offsets) - 1))
    return [route.tolist() for route in np.split(edge[is_kept], ends)]


def _peer(plain: Matcher, dense: Traces) -> Any:
    from benchmarks.fastmm_peer import tuned_fastmm

    network, truth = plain.network, _driven(plain, dense)
    sparse = thinned(dense, PEER_INTERVAL_S)
    return tuned_fastmm(network, sparse, lambda found: overlap(network, found, truth), reach_s=_PEER_REACH_S)[
        0
    ]


def format_thinned(result: dict[str, Any]) -> str:
    """The result as a table."""
    return "\n".join(
        [
            "{trips:,} held-out trips, {whole:.1%} in one piece".format(**result),
            "{one_way_trips:,} of them never drive the wrong way, and the last column is theirs.".format(
                **result
            ),
            f"{'interval':>8}  {'matcher':<8}{'F1':>8}{'F1':>8}",
            *(
                "{interval_s:>6} s  {matcher:<8}{f1:8.4f}{one_way_f1:8.4f}".format(**row)
                for row in result["rows"]
            ),
        ]
    )


def main() -> None:
    """Run the benchmark and print its table."""
    parser = Parser(description=__doc__)
    parser.add_argument("--run", required=True, help="a trained run")
    parser.add_argument("--traces", required=True, help="the traces that its data set was prepared from")
    parser.add_argument("--split", choices=("valid", "test"), default="test", help="the trips to score")
    parser.add_argument("--json", type=Path, help="also write the figures here")
    arguments = parser.parse_args()
    try:
        result = benchmark_thinned(Run.load(arguments.run), arguments.traces, Split[arguments.split.upper()])
    except NasrError as error:
        sys.exit(f"error: {error}")
    print(format_thinned(result))
    if arguments.json:
        arguments.json.write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    main()
