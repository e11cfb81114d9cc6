"""The Markdown tables of the results page."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.plan import (
    ABLATION_UNITS,
    ABLATIONS,
    DATASETS,
    GUIDE_ALONE,
    LIKELIEST,
    MODEL,
    NEURAL_BASELINES,
    PAPER,
    PRESETS,
    RANKINGS,
    SEEDS,
    SHUFFLED,
    WITHOUT_H,
    with_seed,
)
from experiments.summary import Summary, comparison_name
from nasr_jax.evaluation.baselines.catalogue import BASELINES
from nasr_jax.evaluation.protocol import LENGTH_CLASSES
from nasr_jax.evaluation.report import left_out

ROUTERS = {name: baseline.title for name, baseline in BASELINES.items()} | {
    "paper": "NASR, `paper`",
    MODEL: "NASR, `default`",
}
NOT_RUN = "not run"

_SIGNIFICANT = 0.05
_METRICS = {"precision": "Precision", "recall": "Recall", "f1": "F1", "edt": "Edit distance"}
_NOTHING: Summary = {"units": {}, "tests": {}}

Summaries = Mapping[str, Summary]


def title_of(name: str, summary: Summary) -> str:
    """A data set's name for a heading."""
    return DATASETS.get(name) or name + " (simulated)" * summary["simulated"]


def headline(summaries: Summaries) -> str:
    """The model beside the shortest path and the baseline that did best on the test queries."""
    rows = []
    for title, summary in _titled(summaries):
        units = summary["units"]
        done = [name for name in BASELINES if name in units]
        best = max(done, key=lambda name: units[name]["mean_f1"], default="")
        among = "" if len(done) == len(BASELINES) else f"; {len(done)} of {len(BASELINES)} run"
        rival = f"{_f1(units[best])} ({ROUTERS[best]}{among})" if best else NOT_RUN
        rows.append(
            [title, _f1(units.get("shortest")), rival, _f1(units.get("paper")), _f1(units.get(MODEL))]
        )
    return _table(["Mean F1", "Shortest path", "Best baseline", ROUTERS["paper"], ROUTERS[MODEL]], rows)


def datasets(summaries: Summaries) -> str:
    """The size of each data set."""
    facts = ("nodes", "users", "training_trips", "queries")
    rows = [
        [title, *(f"{summary[fact]:,}" if fact in summary else NOT_RUN for fact in facts)]
        for title, summary in _titled(summaries)
    ]
    return _table(["Data set", "Nodes", "Users", "Training trips", "Test queries"], rows)


def main_tables(summaries: Summaries) -> str:
    """The paper's main table for each data set, each followed by the printed one."""
    header = ["Router", *_METRICS.values()]
    parts = []
    for name, summary in _with_missing(summaries).items():
        rows = []
        for unit, label in ROUTERS.items():
            figures = summary["units"].get(unit)
            if figures is None:
                rows.append([label, NOT_RUN])
                continue
            lead = "" if unit == MODEL else _difference(summary, MODEL, unit)
            rows.append(
                [label, *_by_length(figures), _f1_with_interval(figures), lead, str(figures["invalid"])]
            )
        parts.append(f"### {title_of(name, summary)}")
        parts.append(
            _table([*header, "Mean F1", "Lead of `default`", "Invalid"], rows)
            if summary["units"]
            else "Not run."
        )
        parts += {left_out(figures) for figures in summary["units"].values()} - {""}
        if printed := _printed_figures(name):
            parts.append("As printed in the paper, **measured on other data and maps**:")
            parts.append(
                _table(
                    header,
                    [[router, *_by_length(figures, edt_digits=3)] for router, figures in printed.items()],
                )
            )
    return "\n\n".join(parts)


def neural(summaries: Summaries) -> str:
    """The `paper` preset against the neural baselines."""
    rows = [
        [title, _f1(summary["units"].get(PAPER))]
        + [_difference(summary, PAPER, unit) for unit in NEURAL_BASELINES]
        for title, summary in _titled(summaries)
    ]
    return _table(
        ["Mean F1", ROUTERS[PAPER], *(f"Lead over {ROUTERS[unit]}" for unit in NEURAL_BASELINES)], rows
    )


def rankings(summaries: Summaries) -> str:
    """The fate of the paper's rankings, wherever an ablation has been run."""
    studies = ablated(summaries)
    rows = []
    for worse, better in RANKINGS:
        rows.append([f"{better} beats {worse}"])
        for _, summary, preset in studies:
            pair = preset + ABLATION_UNITS[better], preset + ABLATION_UNITS[worse]
            rows[-1].append(_difference(summary, *pair) + _verdict(summary, *pair))
    header = ["The paper finds", *(f"{title}, `{preset}`" for title, _, preset in studies)]
    return _table(header, rows) if studies else "Not run."


def ablations(summaries: Summaries) -> str:
    """Every variant's figures, wherever any has been run."""
    parts = []
    for title, summary, preset in ablated(summaries):
        rows = []
        for study, variants in ABLATIONS.items():
            for label, suffix in variants.items():
                figures = over_seeds(summary, preset + suffix)
                rows.append(
                    [study, label, *_search_figures(figures), str(figures["seeds"] if figures else 0)]
                )
        parts += [
            f"### {title}, `{preset}` preset",
            _table(["Ablation", "Variant", "Mean F1", "Expansions", "Out of budget", "Seeds"], rows),
        ]
    return "\n\n".join(parts) or "Not run."


def over_seeds(summary: Summary, unit: str) -> Summary | None:
    """The means of an ablation's figures over the seeds that it has been run with."""
    done = [figures for seed in SEEDS if (figures := summary["units"].get(with_seed(unit, seed)))]
    names = ("mean_f1", "mean_f1_interval", "expansions", "budget_spent_share")
    if not done:
        return None
    return {"seeds": len(done)} | {
        name: np.mean([figures[name] or 0 for figures in done], 0) for name in names
    }


def ablated(summaries: Summaries) -> list[tuple[str, Summary, str]]:
    """The title, figures and preset of each set of ablations that has been started."""
    return [
        (title, summary, preset)
        for title, summary in _titled(summaries)
        for preset in PRESETS
        if any(unit.startswith(f"{preset}+") and unit != LIKELIEST for unit in summary["units"])
    ]


def contributions(summaries: Summaries) -> str:
    """The model against its guide alone, and against its likeliest route."""
    rows = []
    for title, summary in _titled(summaries):
        rows.append([title, _f1(summary["units"].get(MODEL))])
        for unit in (GUIDE_ALONE, LIKELIEST):
            rows[-1] += [_f1(summary["units"].get(unit)), _difference(summary, MODEL, unit)]
    header = [ROUTERS[MODEL], "Guide alone", "The networks add", "Likeliest route", "The regret adds"]
    return _table(["Mean F1", *header], rows)


def search(summaries: Summaries) -> str:
    """The learned h against h = 0."""
    rows = []
    for title, summary in _titled(summaries):
        learned, zero = (_search_figures(summary["units"].get(unit)) for unit in (MODEL, WITHOUT_H))
        rows.append([title, learned[1], zero[1], learned[2], zero[2], _difference(summary, MODEL, WITHOUT_H)])
    header = ["Expansions with h", "With h = 0", "Out of budget with h", "With h = 0", "Change in F1 from h"]
    return _table(["Data set", *header], rows)


def personalisation(summaries: Summaries) -> str:
    """The right user against a shuffled one."""
    rows = [
        [
            title,
            *(_f1(summary["units"].get(unit)) for unit in (MODEL, SHUFFLED)),
            _difference(summary, MODEL, SHUFFLED),
        ]
        for title, summary in _titled(summaries)
    ]
    return _table(["Mean F1", "Right driver", "Another driver", "Gain"], rows)


def tuning(summaries: Summaries) -> str:
    """The options that each baseline's tuning chose."""

    def chosen(figures: Summary | None, option: str) -> str:
        return NOT_RUN if figures is None else str(figures["options"].get(option, NOT_RUN))

    titled = _titled(summaries)
    rows = [
        [baseline.title, f"`{option}`", ", ".join(map(str, sorted(values)))]
        + [chosen(summary["units"].get(unit), option) for _, summary in titled]
        for unit, baseline in BASELINES.items()
        for option, values in baseline.grid.items()
    ]
    return _table(["Baseline", "Option", "Tried", *(title for title, _ in titled)], rows)


def _with_missing(summaries: Summaries) -> dict[str, Summary]:
    return dict.fromkeys(DATASETS, _NOTHING) | dict(summaries)


def _titled(summaries: Summaries) -> list[tuple[str, Summary]]:
    return [(title_of(name, summary), summary) for name, summary in _with_missing(summaries).items()]


def _printed_figures(dataset: str) -> dict[str, Summary]:
    printed: dict[str, Summary] = {}
    with Path(__file__).with_name("paper_table.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            if row["dataset"] == dataset:
                printed.setdefault(row["router"], {})[row["length"]] = {
                    name: float(row[name]) for name in _METRICS
                }
    return printed


def _by_length(figures: Summary, *, edt_digits: int = 1) -> list[str]:
    def cell(row: Mapping[str, float] | None, metric: str) -> str:
        return "none" if row is None else f"{row[metric]:.{edt_digits if metric == 'edt' else 3}f}"

    return [" / ".join(cell(figures[length], metric) for length in LENGTH_CLASSES) for metric in _METRICS]


def _f1(figures: Summary | None) -> str:
    return NOT_RUN if figures is None else f"{figures['mean_f1']:.3f}"


def _f1_with_interval(figures: Summary) -> str:
    low, high = figures["mean_f1_interval"]
    return f"{_f1(figures)} ({low:.3f}–{high:.3f})"


def _search_figures(figures: Summary | None) -> list[str]:
    if figures is None:
        return [NOT_RUN] * 3
    return [
        _f1_with_interval(figures),
        f"{figures['expansions'] or 0:.1f}",
        f"{figures['budget_spent_share']:.1%}",
    ]


def _test(summary: Summary, first: str, second: str) -> Any:
    return summary["tests"].get(comparison_name(first, second))


def _difference(summary: Summary, first: str, second: str) -> str:
    if not (test := _test(summary, first, second)):
        return NOT_RUN
    p_value = test["p_value"]
    chance = (
        "too few queries" if p_value is None else "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    )
    return f"{test['difference']:+.3f} ({chance})"


def _verdict(summary: Summary, better: str, worse: str) -> str:
    test = _test(summary, better, worse)
    if not test or test["p_value"] is None or test["p_value"] >= _SIGNIFICANT:
        return ""
    if min(test["by_seed"]) > 0:
        return ": **holds**"
    return ": **reversed**" if max(test["by_seed"]) < 0 else ": the seeds disagree"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([*row, *[""] * (len(header) - len(row))] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
