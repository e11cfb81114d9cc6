"""The learning-curve plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nasr_jax.files.atomic import atomic_file

_PANELS = {
    "Loss 1 per step (g)": {"train_loss": "training", "valid_loss": "validation"},
    "Loss 2 per step (h)": {"value_loss": "training"},
}


def plot_learning_curve(epochs: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Draw both losses, and mark the epoch whose weights are kept."""
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    kept = max(metrics["epoch"] for metrics in epochs if metrics["best"])
    for axes, (title, curves) in zip(figure.subplots(1, 2, sharex=True), _PANELS.items(), strict=True):
        for name, label in curves.items():
            known = {metrics["epoch"]: metrics[name] for metrics in epochs if metrics[name] is not None}
            axes.plot(list(known), list(known.values()), "o-", label=label)
        axes.axvline(kept, color="grey", linestyle=":", label="kept")
        axes.set(title=title, xlabel="epoch")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    with atomic_file(path) as temporary:
        figure.savefig(temporary, dpi=110)
