"""The list of experiments. A unit is one router's answers to one data set's test queries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from nasr_jax.evaluation.baselines.catalogue import BASELINES
from nasr_jax.runs.settings import preset_settings

SIMULATED, ONE_CUT = "demo", "san_francisco_one_cut"
DATASETS = {
    "beijing_taxi": "Beijing taxi",
    "porto_taxi": "Porto taxi",
    "beijing_bicycle": "Beijing bicycle",
    "san_francisco_taxi": "San Francisco taxi",
    ONE_CUT: "San Francisco taxi, one cut in time",
    SIMULATED: "Simulated city",
}
ABLATED = ("beijing_taxi", SIMULATED)
MODEL, SHUFFLED, WITHOUT_H, PICTURES = "default", "shuffled-user", "h-zero", "pictures"
GUIDE_ALONE, LIKELIEST = "guide-alone", "default+BA"
PAPER, PAPER_WITH_H, PAPER_WITHOUT_H = "paper", "paper+BA", "paper+no-h"
PRESETS = (MODEL, PAPER)
NEURAL_BASELINES = ("strnn", "deepmove", "neuromlr")
SEEDS = range(3)
_PAPER_EXAMPLES, _VALUE_EXAMPLES = 400_000, 30_000


@dataclass(frozen=True)
class Variant:
    """A way to train the one model and to ask it."""

    preset: str
    training: Mapping[str, object] = field(default_factory=dict)
    keeps_g: bool = False
    """Take g as it is from the preset's own run, and train only h."""
    search: Mapping[str, object] = field(default_factory=dict)
    shuffles_users: bool = False
    seed: int = 0
    """Added to the study's, for training alone."""


def with_seed(unit: str, seed: int) -> str:
    """The name of an ablation's unit when it is trained from another seed."""
    return f"{unit}@{seed}" if seed else unit


# The ablations search with the paper's f = g + h. The regret would hide what the networks do.
_PAPERS_F = {"regret_weight": 0, "heuristic_weight": 1}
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
_ABLATED = {
    **{name: Variant("", changes, search=_PAPERS_F) for name, changes in _CHANGES_TO_G.items()},
    "no-h": Variant("", search=_PAPERS_F | {"heuristic_weight": 0}),
    **{name: Variant("", changes, keeps_g=True, search=_PAPERS_F) for name, changes in _CHANGES_TO_H.items()},
}

ABLATIONS = {
    "Attention": {
        "NA": "+NA",
        "IA": "+IA",
        "BA": "+BA",
        "BA, no state in h": "+no-state",
        "BA, state in h": "+control",
    },
    "Heuristic": {"h = 0": "+no-h", "ED": "+ED", "SP": "+SP", "o-GAT": "+o-GAT", "i-GAT": "+control"},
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
    GUIDE_ALONE: Variant(MODEL, search={"networks": False}),
    **{
        with_seed(f"{preset}+{name}", seed): replace(variant, preset=preset, seed=seed)
        for seed in SEEDS
        for preset in PRESETS
        for name, variant in _ABLATED.items()
    },
}
UNITS = (*BASELINES, *VARIANTS)
COMPARISONS = (
    *((MODEL, other) for other in (*BASELINES, PAPER, SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST)),
    *((PAPER, other) for other in NEURAL_BASELINES),
    *((f"{preset}+control", f"{preset}+no-h") for preset in PRESETS),
    *(
        (preset + ABLATION_UNITS[better], preset + ABLATION_UNITS[worse])
        for preset in PRESETS
        for worse, better in RANKINGS
    ),
)
"""The pairs of units that get a paired t-test, on their mean over the seeds that both have."""


def paper_budget(training_trips: int, *, h_alone: bool = False) -> dict[str, object]:
    """The `paper` preset's changes for a large data set, which needs less regularisation and fewer passes."""
    preset = preset_settings(PAPER).training
    epochs, pretrain_epochs, changes = preset.epochs, preset.pretrain_epochs, dict[str, object]()
    if training_trips > _VALUE_EXAMPLES:
        epochs = min(epochs, max(2, _PAPER_EXAMPLES // training_trips))
        pretrain_epochs = epochs - 1
        changes = {
            "location_dropout": 0,
            "embedding_rate": 3,
            "weight_decay": 0.05,
            "decay_batches": 0,
            "heuristic_weight": 0.2,
            "epochs": epochs,
            "pretrain_epochs": pretrain_epochs,
            "value_every": training_trips // _VALUE_EXAMPLES,
        }
    return changes | {"epochs": epochs - pretrain_epochs} if h_alone else changes


def standard_units(dataset: str, *, quick: bool, seeds: int = 1) -> list[str]:
    """The units that run unless others are asked for."""
    common = [*BASELINES, MODEL, SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST, PAPER]
    suffixes = ["+ED"] if quick else dict.fromkeys(ABLATION_UNITS.values()) if dataset in ABLATED else []
    ablations = [with_seed(PAPER + suffix, seed) for seed in range(seeds) for suffix in suffixes]
    return common + ablations + [PICTURES] * (dataset == SIMULATED)
