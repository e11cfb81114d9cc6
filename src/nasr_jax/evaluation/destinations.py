"""How well the destinations of held-out trips are predicted, before they start and on the way."""

from typing import Any

import numpy as np

from nasr_jax.datasets.trips import Split
from nasr_jax.guide.destinations import NEAR_M
from nasr_jax.progress import tracked
from nasr_jax.routing.predictions import Predictor
from nasr_jax.routing.router import Router

_STAGES = {"start": "at the start", "first_road": "after the first road", "halfway": "halfway"}
_PREDICTORS = {"nasr": "NASR", "counting_rule": "counting rule", "fleet": "the fleet alone"}
_MEASURES = ("hit", "among_three", "error_km", "probability")


def evaluate_destinations(router: Router, split: Split, most: int | None = None) -> dict[str, Any]:
    """The figures on a seeded sample of up to `most` of a split's trips, of any length."""
    dataset, network, rule = router.dataset, router.dataset.network, Predictor(router.run, networks=False)
    trips = dataset.trips
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(trips.split == split))[:most]
    rows: dict[str, dict[str, list[Any]]] = {stage: {name: [] for name in _PREDICTORS} for stage in _STAGES}
    for trip in tracked("Predicting destinations", chosen.tolist(), len(chosen)):
        nodes, departure = network.nodes_along(trips.route(trip)), int(trips.departure[trip])
        driver = router.context(departure, dataset.users[trips.user[trip]])
        nobody = router.context(departure, None)
        asked = [(router.predictor, driver), (rule, driver), (router.predictor, nobody)]
        for stage, roads in zip(_STAGES, (0, 1, max(1, (len(nodes) - 1) // 2)), strict=True):
            for name, (predictor, context) in zip(_PREDICTORS, asked, strict=True):
                guesses = predictor.guesses(context, nodes[: roads + 1], 3)
                # Without a guess it is a miss, as far off as the vehicle still is.
                ends, chances = zip(*guesses or [(nodes[roads], 0.0)], strict=True)
                off_m = np.linalg.norm(network.xy[list(ends)] - network.xy[nodes[-1]], axis=1)
                hits = (off_m < NEAR_M) & bool(guesses)
                rows[stage][name].append((hits[0], hits.any(), off_m[0] / 1000, chances[0]))
    means = {
        stage: {
            name: dict(zip(_MEASURES, np.mean(found, 0).round(4).tolist(), strict=True))
            for name, found in by_name.items()
        }
        for stage, by_name in rows.items()
    }
    return {"trips": len(chosen), "has_network": router.predictor.has_network, **means}


def format_destinations(figures: dict[str, Any]) -> str:
    """`evaluate_destinations` for a terminal."""
    lines = [
        f"Destinations of {figures['trips']:,} trips. A hit is a first guess within {NEAR_M:.0f} m.",
        f"{'asked':<22}{'by':<16}{'hits':>7}{'among three':>13}{'mean error':>12}{'stated chance':>15}",
    ]
    for stage, start in _STAGES.items():
        for name, title in _PREDICTORS.items():
            hit, among_three, error_km, chance = map(figures[stage][name].get, _MEASURES)
            row = f"{hit:>7.1%}{among_three:>13.1%}{error_km:>9.2f} km{chance:>15.1%}"
            lines.append(f"{start:<22}{title:<16}{row}")
            start = ""
    if not figures["has_network"]:
        lines.append("No network for destinations is in use, so NASR predicts by the counting rule.")
    return "\n".join(lines)
