"""The Markdown tables of the results page."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.plan import (
    ABLATIONS,
    CLAIMS,
    DATASETS,
    GUIDE_ALONE,
    LIKELIEST,
    MODEL,
    PAPER,
    PAPER_WITHOUT_H,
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
    for name, summary in summaries.items():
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


def claims(summaries: Summaries) -> str:
    """The fate of the paper's claims, wherever an ablation has been run."""
    studies = ablated(summaries)
    rows = [[claim, *(_verdict(summary, *pair) for _, summary in studies)] for claim, pair in CLAIMS.items()]
    return _table(["The paper finds", *(title for title, _ in studies)], rows) if studies else "Not run."


def ablations(summaries: Summaries) -> str:
    """Every variant's figures, wherever any has been run."""
    parts = []
    for title, summary in ablated(summaries):
        rows = []
        for study, variants in ABLATIONS.items():
            for label, unit in variants.items():
                figures = over_seeds(summary, unit)
                rows.append(
                    [study, label, *_search_figures(figures), str(figures["seeds"] if figures else 0)]
                )
        parts += [
            f"### {title}",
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


def ablated(summaries: Summaries) -> list[tuple[str, Summary]]:
    """The title and figures of each data set on which the ablations have been started."""
    variants = {unit for pair in CLAIMS.values() for unit in pair if "+" in unit}
    return [(title, summary) for title, summary in _titled(summaries) if variants & summary["units"].keys()]


def contributions(summaries: Summaries) -> str:
    """The model against its guide alone, and against its likeliest route."""
    rows = []
    for title, summary in _titled(summaries, MODEL):
        rows.append([title, _f1(summary["units"].get(MODEL))])
        for unit in (GUIDE_ALONE, LIKELIEST):
            rows[-1] += [_f1(summary["units"].get(unit)), _difference(summary, MODEL, unit)]
    header = [ROUTERS[MODEL], "Guide alone", "The networks add", "Likeliest route", "The regret adds"]
    return _table(["Mean F1", *header], rows)


def search(summaries: Summaries) -> str:
    """Each preset's learned h against h = 0."""
    rows = []
    for title, summary in _titled(summaries):
        for pair in ((PAPER, PAPER_WITHOUT_H), (MODEL, WITHOUT_H)):
            learned, zero = (over_seeds(summary, unit) for unit in pair)
            if learned and zero:
                expansions = (f"{figures['expansions']:.1f}" for figures in (learned, zero))
                rows.append([title, f"`{pair[0]}`", *expansions, _difference(summary, *pair)])
    return _table(["Data set", "Preset", "Expansions with h", "With h = 0", "Change in F1 from h"], rows)


def personalisation(summaries: Summaries) -> str:
    """The right user against a shuffled one."""
    rows = [
        [
            title,
            *(_f1(summary["units"].get(unit)) for unit in (MODEL, SHUFFLED)),
            _difference(summary, MODEL, SHUFFLED),
        ]
        for title, summary in _titled(summaries, MODEL)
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


def _titled(summaries: Summaries, *units: str) -> list[tuple[str, Summary]]:
    """The data sets on which these units have been run."""
    chosen = {name: summary for name, summary in summaries.items() if {*units} <= summary["units"].keys()}
    return [(title_of(name, summary), summary) for name, summary in chosen.items()]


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
    if not (test := _test(summary, better, worse)):
        return NOT_RUN
    is_significant = test["p_value"] is not None and test["p_value"] < _SIGNIFICANT
    verdict = "within noise"
    if is_significant and min(test["by_seed"]) > 0:
        verdict = "**holds**"
    elif is_significant and max(test["by_seed"]) < 0:
        verdict = "**does not hold**"
    return f"{verdict}: {_difference(summary, better, worse)}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([*row, *[""] * (len(header) - len(row))] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
