"""The list of experiments. A unit is one router's answers to one data set's test queries."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from nasr_jax.evaluation.baselines.catalogue import BASELINES

SIMULATED = "demo"
DATASETS = {
    "beijing_taxi": "Beijing taxi",
    "porto_taxi": "Porto taxi",
    "beijing_bicycle": "Beijing bicycle",
    "san_francisco_taxi": "San Francisco taxi",
    SIMULATED: "Simulated city",
}
MODEL, SHUFFLED, WITHOUT_H, PICTURES = "default", "shuffled-user", "h-zero", "pictures"
GUIDE_ALONE, LIKELIEST = "guide-alone", "default+BA"
PRESETS = (MODEL, "paper")
_PAPER_EXAMPLES = 400_000


@dataclass(frozen=True)
class Variant:
    """A way to train the one model and to ask it."""

    preset: str
    training: Mapping[str, object] = field(default_factory=dict)
    keeps_g: bool = False
    """Take g as it is from the preset's own run, and train only h."""
    search: Mapping[str, object] = field(default_factory=dict)
    shuffles_users: bool = False


# The ablations search with the paper's f = g + h. The regret would hide what the networks do.
_PAPERS_F = {"regret_weight": 0}
_CHANGES_TO_G = {"NA": {"attention": "none"}, "IA": {"attention": "intra"}, "BA": {}}
_CHANGES_TO_H: dict[str, dict[str, object]] = {
    # h trained afresh on the frozen g, so that it differs from the others in one setting alone.
    "control": {},
    "no-state": {"state_in_heuristic": False},
    "ED": {"heuristic": "euclidean"},
    "SP": {"heuristic": "scalar_product"},
    "o-GAT": {"heuristic": "plain_gat"},
    "SL": {"value_target": "distance"},
    "MC": {"value_target": "monte_carlo"},
    **{f"{steps}-TD": {"td_steps": steps} for steps in (1, 3, 10)},
}

ABLATIONS = {
    "Attention": {
        "NA": "+NA",
        "IA": "+IA",
        "BA": "+BA",
        "BA, no state in h": "+no-state",
        "BA, state in h": "+control",
    },
    "Heuristic": {"ED": "+ED", "SP": "+SP", "o-GAT": "+o-GAT", "i-GAT": "+control"},
    "Value learning": {
        "SL": "+SL",
        "MC": "+MC",
        "1-TD": "+1-TD",
        "3-TD": "+3-TD",
        "5-TD": "+control",
        "10-TD": "+10-TD",
    },
}
"""The rows of each ablation, with what follows the preset in the name of their unit."""
ABLATION_UNITS = {label: suffix for rows in ABLATIONS.values() for label, suffix in rows.items()}
RANKINGS = (
    *pairwise(("NA", "IA", "BA")),
    ("BA, no state in h", "BA, state in h"),
    *pairwise(("ED", "SP", "o-GAT", "i-GAT")),
    *pairwise(("SL", "MC", "5-TD")),
    *((f"{steps}-TD", "5-TD") for steps in (1, 3, 10)),
)
"""Pairs of which the paper finds the second better."""

VARIANTS = {
    **{preset: Variant(preset) for preset in PRESETS},
    SHUFFLED: Variant(MODEL, shuffles_users=True),
    WITHOUT_H: Variant(MODEL, search={"heuristic_weight": 0}),
    # Beside so heavy a regret, g only breaks ties.
    GUIDE_ALONE: Variant(MODEL, search={"regret_weight": 1e6, "heuristic_weight": 0}),
    **{
        f"{preset}+{name}": Variant(preset, changes, search=_PAPERS_F)
        for preset in PRESETS
        for name, changes in _CHANGES_TO_G.items()
    },
    **{
        f"{preset}+{name}": Variant(preset, {**changes, "epochs": 1}, keeps_g=True, search=_PAPERS_F)
        for preset in PRESETS
        for name, changes in _CHANGES_TO_H.items()
    },
}
UNITS = (*BASELINES, *VARIANTS)
COMPARISONS = (
    *((MODEL, other) for other in (*BASELINES, "paper", SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST)),
    *(
        (preset + ABLATION_UNITS[better], preset + ABLATION_UNITS[worse])
        for preset in PRESETS
        for worse, better in RANKINGS
    ),
)
"""The pairs of units that get a paired t-test."""


def paper_budget(training_trips: int) -> dict[str, object]:
    """The settings that keep the `paper` preset's training within an hour of one core on a large data set."""
    if training_trips <= _PAPER_EXAMPLES // 10:
        return {}
    epochs = max(2, _PAPER_EXAMPLES // training_trips)
    return {"epochs": epochs, "pretrain_epochs": epochs - 1, "value_every": 4}


def standard_units(dataset: str, *, quick: bool) -> list[str]:
    """The units that run unless others are asked for. Every kind of unit is in the quick ones."""
    common = [*BASELINES, MODEL, SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST]
    common += [PICTURES] * (dataset == SIMULATED)
    if quick:
        return [*common, f"{MODEL}+ED"]
    ablations = [name for name in VARIANTS if name.startswith(f"{MODEL}+") and name not in common]
    return [*common, "paper"] + ablations * (dataset == "beijing_taxi")
