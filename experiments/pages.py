"""Filling the generated parts of Markdown pages."""

import re
from collections.abc import Mapping
from pathlib import Path

from experiments import tables
from experiments.charts import plot_ablations, plot_accuracy
from experiments.pictures import CAPTIONS
from experiments.tables import Summaries
from nasr_jax.files.atomic import write_text

IMAGES = "images"
"""The folder of the plots, beside the results page."""

_MARKED = re.compile(r"(<!-- begin (?P<name>[\w-]+) -->).*?(<!-- end (?P=name) -->)", re.DOTALL)


def generate(summaries: Summaries, folder: Path) -> dict[str, str]:
    """Draw the plots for a page in `folder`, and return every generated part by the name of its marker."""
    parts = {
        "claims": tables.claims(summaries),
        "headline": tables.headline(summaries),
        "datasets": tables.datasets(summaries),
        "main": tables.main_tables(summaries),
        "ablations": tables.ablations(summaries),
        "contributions": tables.contributions(summaries),
        "search": tables.search(summaries),
        "personalisation": tables.personalisation(summaries),
        "tuning": tables.tuning(summaries),
    }
    for part, name, caption, plot in (
        ("main", "accuracy.png", "Mean F1 of every router", plot_accuracy),
        ("ablations", "ablations.png", "F1 and expansions of every variant", plot_ablations),
    ):
        if plot(summaries, folder / IMAGES / name):
            parts[part] = f"![{caption}]({IMAGES}/{name})\n\n{parts[part]}"
    for name, caption in CAPTIONS.items():
        drawn = (folder / IMAGES / name).exists()
        parts[Path(name).stem] = f"![{caption}]({IMAGES}/{name})" if drawn else "Not drawn."
    return parts


def fill_page(path: Path, parts: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`, and nothing else."""

    def filled(found: re.Match[str]) -> str:
        return f"{found[1]}\n{parts[found['name']]}\n{found[3]}" if found["name"] in parts else found[0]

    before = path.read_text(encoding="utf-8")
    if (after := _MARKED.sub(filled, before)) != before:
        write_text(path, after)


def write_page(path: Path, parts: Mapping[str, str]) -> None:
    """Write a page of the generated parts alone."""
    write_text(path, "\n".join(f"## {name.capitalize()}\n\n{text}\n" for name, text in parts.items()))
