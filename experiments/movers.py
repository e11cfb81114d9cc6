"""How soon predictions follow simulated drivers who move house, as their trips are added one by one."""

import json
import math
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nasr_jax import Router, train
from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.simulator import CitySettings, Move, simulate
from nasr_jax.datasets.trips import Split, Trips, split_in_time
from nasr_jax.guide.destinations import NEAR_M
from nasr_jax.roads.geometry import haversine_m

_CITY = CitySettings(days=84, trips=6000, movers=20, moving_day=56)
_WEEK_S = 7 * 86400


def follow_movers(
    router: Router, trips: Trips, moves: Sequence[Move], *, learns: bool
) -> dict[str, dict[str, float]]:
    """For trips to the new home, by week: how often it is guessed after the first road, or the old one."""
    network, rows = router.dataset.network, defaultdict(list)
    for move in moves:
        informed = router
        for trip in np.flatnonzero(trips.user == router.dataset.users.index(move.user)).tolist():
            nodes, departure = network.nodes_along(trips.route(trip)), int(trips.departure[trip])
            ids = network.node_ids[nodes].tolist()
            if _is_at((network.lat[nodes[-1]], network.lon[nodes[-1]]), move.new_home):
                guesses = informed.predict(so_far=ids[:2], departure=departure, user=move.user, count=1)
                homes = [
                    any(_is_at(guess.destination, home) for guess in guesses)
                    for home in (move.new_home, move.old_home)
                ]
                rows[math.floor((departure - move.time) / _WEEK_S) + 1].append(homes)
            if learns:
                informed = informed.with_history(move.user, [{"nodes": ids, "departure": departure}])
    return {
        f"week {week}": dict(
            zip(("trips", "new home", "old home"), (len(homes), *np.mean(homes, 0).round(2)), strict=True)
        )
        for week, homes in sorted(rows.items())
    }


def measure_movers(city: CitySettings, folder: Path, overrides: Mapping[str, object]) -> dict[str, object]:
    """Train on the weeks before the move, in which nobody has moved, and follow the weeks after it."""
    simulation = simulate(city)
    every, moves = simulation.dataset.trips.in_order(), simulation.moves
    before, after = (
        every.take(np.flatnonzero((every.departure < moves[0].time) == early)) for early in (True, False)
    )
    split = split_in_time(before.user, before.departure)
    # The last fifth of each driver's trips is for validation.
    split = np.where(split == Split.TEST, Split.VALID, Split.TRAIN).astype(np.int8)
    run = train(replace(simulation.dataset, trips=replace(before, split=split)), folder, overrides=overrides)
    router, plain = Router.load(run), Router.load(run, networks=False)
    return {
        "simulated": True,
        "the network": follow_movers(router, after, moves, learns=True),
        "the counting rule": follow_movers(plain, after, moves, learns=True),
        "with no trips added": follow_movers(router, after, moves, learns=False),
    }


def _is_at(place: tuple[float, float], home: tuple[float, float]) -> bool:
    return bool(haversine_m(place[1], place[0], home[1], home[0]) < NEAR_M)


def main() -> None:
    """Print the figures as JSON."""
    parser = Parser(prog="python -m experiments.movers", description=__doc__)
    parser.add_argument("--out", help="a folder in which to keep the trained run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(measure_movers(_CITY, Path(arguments.out or scratch, "run"), {}), indent=1))


if __name__ == "__main__":
    main()
