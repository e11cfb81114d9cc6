"""The list of experiments. A unit is one router's answers to one data set's test queries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from nasr_jax.evaluation.baselines.catalogue import BASELINES

SIMULATED, ONE_CUT = "demo", "san_francisco_one_cut"
DATASETS = {
    "ann_arbor": "Ann Arbor, private cars",
    "beijing_taxi": "Beijing taxi",
    "porto_taxi": "Porto taxi",
    "beijing_bicycle": "Beijing bicycle",
    "san_francisco_taxi": "San Francisco taxi",
    ONE_CUT: "San Francisco taxi, one cut in time",
    SIMULATED: "Simulated city",
}
ABLATED = ("ann_arbor", "porto_taxi", SIMULATED)
MODEL, SHUFFLED, WITHOUT_H, PICTURES = "default", "shuffled-user", "h-zero", "pictures"
GUIDE_ALONE, LIKELIEST = "guide-alone", "likeliest"
PAPER, PAPER_WITHOUT_H, CONTROL = "paper", "paper+no-h", "paper+control"
PRESETS = (MODEL, PAPER)
PAPERS_BASELINES = ("rick", "mpr", "ctrr", "strnn", "deepmove")
SEEDS = range(3)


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


_CHANGES_TO_G = {"NA": {"attention": "none"}, "IA": {"attention": "intra"}}
_CHANGES_TO_H: dict[str, dict[str, object]] = {
    # h trained afresh on the frozen g, so that it differs from the others in one setting alone.
    "control": {},
    "no-state": {"state_in_heuristic": False},
    "ED": {"heuristic": "euclidean"},
    "SP": {"heuristic": "scalar_product"},
    "o-GAT": {"heuristic": "plain_gat"},
    "no-position": {"position_attention": False},
    "SL": {"value_target": "distance"},
    "MC": {"value_target": "monte_carlo"},
    "driven": {"exploration": 0},
    **{f"{steps}-TD": {"td_steps": steps} for steps in (1, 3, 10)},
}
_OF_PAPER = {
    PAPER: Variant(PAPER),
    PAPER_WITHOUT_H: Variant(PAPER, search={"heuristic_weight": 0}),
    **{f"{PAPER}+{name}": Variant(PAPER, changes) for name, changes in _CHANGES_TO_G.items()},
    **{f"{PAPER}+{name}": Variant(PAPER, changes, keeps_g=True) for name, changes in _CHANGES_TO_H.items()},
}

ABLATIONS = {
    "Attention": {
        "NA": "paper+NA",
        "IA": "paper+IA",
        "BA": PAPER,
        "no state in h": "paper+no-state",
    },
    "Heuristic": {
        "h = 0": PAPER_WITHOUT_H,
        "ED": "paper+ED",
        "SP": "paper+SP",
        "o-GAT": "paper+o-GAT",
        "i-GAT without anchors": "paper+no-position",
        "i-GAT": CONTROL,
    },
    "Value learning": {
        "SL": "paper+SL",
        "MC": "paper+MC",
        "5-TD on driven routes": "paper+driven",
        "1-TD": "paper+1-TD",
        "3-TD": "paper+3-TD",
        "5-TD": CONTROL,
        "10-TD": "paper+10-TD",
    },
}
"""The rows of each ablation, with their units."""
CLAIMS = {
    **{f"NASR beats {BASELINES[name].title}": (PAPER, name) for name in PAPERS_BASELINES},
    "Attention over the trip helps (IA over NA)": ("paper+IA", "paper+NA"),
    "Attention over past trips helps (BA over IA)": (PAPER, "paper+IA"),
    "The moving state helps h": (CONTROL, "paper+no-state"),
    "A scalar product beats the distance as h (SP over ED)": ("paper+SP", "paper+ED"),
    "Graph attention beats a scalar product (o-GAT over SP)": ("paper+o-GAT", "paper+SP"),
    "Context improves graph attention (i-GAT over o-GAT)": (CONTROL, "paper+o-GAT"),
    "Position-aware attention helps h": (CONTROL, "paper+no-position"),
    "Returns beat distances as targets (MC over SL)": ("paper+MC", "paper+SL"),
    "TD beats returns (5-TD on driven routes over MC)": ("paper+driven", "paper+MC"),
    **{f"5-TD beats {steps}-TD": (CONTROL, f"paper+{steps}-TD") for steps in (1, 3, 10)},
}
"""What the authors find, as pairs of units of which the first has the higher F1."""

VARIANTS = {
    MODEL: Variant(MODEL),
    SHUFFLED: Variant(MODEL, shuffles_users=True),
    WITHOUT_H: Variant(MODEL, search={"heuristic_weight": 0}),
    GUIDE_ALONE: Variant(MODEL, search={"networks": False}),
    LIKELIEST: Variant(MODEL, search={"regret_weight": 0}),
    **{
        with_seed(unit, seed): replace(variant, seed=seed)
        for seed in SEEDS
        for unit, variant in _OF_PAPER.items()
    },
}
UNITS = (*BASELINES, *VARIANTS)
COMPARISONS = (
    *((MODEL, other) for other in (*BASELINES, PAPER, SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST)),
    (PAPER, PAPER_WITHOUT_H),
    *CLAIMS.values(),
)
"""The pairs of units that get a paired t-test, on their mean over the seeds that both have.

A baseline is trained once, and stands beside every seed.
"""


def standard_units(dataset: str, *, quick: bool, seeds: int = 1) -> list[str]:
    """The units that run unless others are asked for."""
    common = [*BASELINES, MODEL, SHUFFLED, WITHOUT_H, GUIDE_ALONE, LIKELIEST]
    of_paper = (
        [PAPER, PAPER_WITHOUT_H, "paper+ED"]
        if quick
        else _OF_PAPER
        if dataset in ABLATED
        else [PAPER, PAPER_WITHOUT_H]
    )
    seeded = [with_seed(unit, seed) for seed in range(seeds) for unit in of_paper]
    return common + seeded + [PICTURES] * (dataset == SIMULATED)
