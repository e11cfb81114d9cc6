"""Plots of the figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.plan import ABLATIONS, MODEL, PRESETS
from experiments.summary import Summary
from experiments.tables import NOT_RUN, ROUTERS, Summaries, ablated, over_seeds, title_of
from nasr_jax.roads.pictures import COLOURS, save_figure

_BASELINE_COLOUR = "#7d8590"


def plot_accuracy(summaries: Summaries, path: Path) -> bool:
    """Draw every router's mean F1, a panel for each data set. Return whether there was any."""
    started = {name: summary for name, summary in summaries.items() if summary["units"]}
    if not started:
        return False
    figure = Figure(figsize=(2 + 2.4 * len(started), 4.2), layout="constrained")
    panels = figure.subplots(1, len(started), sharey=True, squeeze=False)[0]
    for axes, (name, summary) in zip(panels, started.items(), strict=True):
        rows = {label.replace("`", ""): summary["units"].get(unit) for unit, label in ROUTERS.items()}
        _draw_f1(axes, rows, [COLOURS[0] if unit in PRESETS else _BASELINE_COLOUR for unit in ROUTERS])
        axes.set_title(title_of(name, summary), size=10)
        if MODEL in summary["units"]:
            axes.axvline(summary["units"][MODEL]["mean_f1"], color=COLOURS[0], linewidth=0.6, linestyle=":")
    save_figure(figure, path)
    return True


def plot_ablations(summaries: Summaries, path: Path) -> bool:
    """Draw F1 and expansions of every variant. Return whether there was any."""
    started = ablated(summaries)
    if not started:
        return False
    figure = Figure(figsize=(8, 4.4 * len(started)), layout="constrained")
    panels = figure.subplots(len(started), 2, sharey=True, squeeze=False)
    colours = [COLOURS[study] for study, variants in enumerate(ABLATIONS.values()) for _ in variants]
    for (left, right), (title, summary) in zip(panels, started, strict=True):
        rows = {
            label: over_seeds(summary, unit)
            for variants in ABLATIONS.values()
            for label, unit in variants.items()
        }
        _draw_f1(left, rows, colours)
        left.set_title(title, loc="left", size=10)
        right.barh(
            range(len(rows)), [row["expansions"] if row else 0 for row in rows.values()], 0.6, color=colours
        )
        right.set_xlabel("Expansions a query")
        right.spines[["top", "right"]].set_visible(False)
    save_figure(figure, path)
    return True


def _draw_f1(axes: Axes, rows: Mapping[str, Summary | None], colours: Sequence[str]) -> None:
    for position, (figures, colour) in enumerate(zip(rows.values(), colours, strict=True)):
        if figures is None:
            axes.text(0.03, position, NOT_RUN, transform=axes.get_yaxis_transform(), va="center", size=8)
        else:
            axes.plot(figures["mean_f1_interval"], [position] * 2, color=colour)
            axes.plot(figures["mean_f1"], position, "o", color=colour)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Mean F1, 95% interval")
    axes.grid(axis="y", color="#eeeeee")
    axes.spines[["top", "right"]].set_visible(False)
