"""Run the experiments that are not yet done, and write their tables."""

import argparse
import logging
import re
import sys
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from experiments.pages import IMAGES, fill_page, generate, write_page
from experiments.pictures import draw_pictures, has_pictures
from experiments.plan import DATASETS, ONE_CUT, PICTURES, SEEDS, SIMULATED, UNITS, VARIANTS, standard_units
from experiments.study import Study, StudySettings
from experiments.summary import read_summaries, update_summary
from nasr_jax.cli.evaluate import per_class
from nasr_jax.cli.parser import ExtendPairs, Parser
from nasr_jax.datasets.dataset import DATA_FOLDER, DATASET_FORMAT, Dataset, find_dataset
from nasr_jax.datasets.revising import with_one_cut
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.errors import InputError, NasrError
from nasr_jax.evaluation.baselines.interface import BaselineSettings
from nasr_jax.progress import log
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.run import RUN_FORMAT

_ROOT = Path(__file__).parent.parent
_QUICK_CITY = CitySettings(nodes=500, drivers=8, trips=600)
_QUICK_MODEL = {
    "epochs": 2,
    "pretrain_epochs": 0,
    "length_buckets": 1,
    "least_batches": 1,
    "cost_steps": 20,
    "pricing_passes": 2,
    "subtrips": 1,
    "width": 16,
    "destination_passes": 0,
}
_QUICK_PER_CLASS, _QUICK_EFFORT = 15, 0.3


def _pair(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(\w[\w.-]*)=(.+)", text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME=VALUE, with a name of letters, digits and _.-"
        )
    return found[1], found[2]


def _parser() -> argparse.ArgumentParser:
    parser = Parser(prog="python -m experiments", description=__doc__)

    def add_list(flag: str, metavar: str, about: str, kind: Callable[[str], object] = str) -> None:
        action = ExtendPairs if kind is _pair else "extend"
        parser.add_argument(
            flag, nargs="+", action=action, default=[], type=kind, metavar=metavar, help=about
        )

    where = parser.add_mutually_exclusive_group()
    where.add_argument("--quick", action="store_true", help="a tiny simulated city; leaves the docs alone")
    where.add_argument(
        "--publish",
        action="store_true",
        help="write the figures of --data into docs/ and experiments/results/, not under --out",
    )
    add_list("--only", "PATTERN", "units to do, as DATA/UNIT, DATA or UNIT, with * for any text")
    add_list("--data", "NAME=PATH", f"data sets or runs (default: the named ones in {DATA_FOLDER}/)", _pair)
    add_list("--reuse", "RUN", "runs of the present code to use where they fit", Path)
    add_list("--set", "KEY=VALUE", "settings for every trained model", _pair)
    parser.add_argument("--out", type=Path, default=Path("results"), help="for runs and per-query results")
    parser.add_argument("--per-class", type=per_class, default="400", metavar="N|all", help="test queries")
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the baselines' training budget")
    parser.add_argument(
        "--seeds", type=int, default=1, choices=range(1, len(SEEDS) + 1), help="of the ablations"
    )
    parser.add_argument("--redo", action="store_true", help="answer the queries again even where done")
    parser.add_argument("--list", action="store_true", help="show the chosen units and whether they are done")
    parser.add_argument("--pages", action="store_true", help="only write the tables from the summaries")
    return parser


def choose_units(
    names: Sequence[str], patterns: Sequence[str], *, quick: bool, seeds: int = 1
) -> dict[str, list[str]]:
    """The units to do on each data set. A data set's bare name stands for its standard units."""
    chosen: dict[str, list[str]] = {name: [] for name in names}
    for pattern in patterns or names:
        data, _, unit = pattern.rpartition("/")
        if pattern in names:
            found = [(pattern, standard) for standard in standard_units(pattern, quick=quick, seeds=seeds)]
        else:
            found = [
                (name, known)
                for name in names
                for known in (*UNITS, *[PICTURES] * (name == SIMULATED))
                if fnmatchcase(name, data or "*") and fnmatchcase(known, unit) and _is_within(known, seeds)
            ]
        if not found:
            raise InputError(
                f"--only {pattern} matches nothing. The data sets at hand are {', '.join(names)} (add others "
                "with --data), and `--list --only '*'` shows every unit."
            )
        for name, known in found:
            chosen[name].append(known)
    return {name: list(dict.fromkeys(units)) for name, units in chosen.items() if units}


def _is_within(unit: str, seeds: int) -> bool:
    return unit not in VARIANTS or VARIANTS[unit].seed < seeds


def _find_data(arguments: argparse.Namespace) -> dict[str, Path | None]:
    """Each data set's folder. The simulated city needs none."""
    given = {name: find_dataset(path) for name, path in arguments.data}
    for folder in given.values():
        DATASET_FORMAT.read_manifest(folder)
    found: dict[str, Path | None] = {SIMULATED: None}
    for name in () if arguments.quick else DATASETS:
        if name not in found | given and name != ONE_CUT:
            if DATASET_FORMAT.holds(DATA_FOLDER / name):
                found[name] = DATA_FOLDER / name
            elif not arguments.only:
                log.info("Leaving out %s. Make it with `nasr prepare %s`, or pass --data.", name, name)
    found |= given
    if "san_francisco_taxi" in found:
        found.setdefault(ONE_CUT, found["san_francisco_taxi"])
    return found


def _settings(arguments: argparse.Namespace) -> StudySettings:
    for folder in arguments.reuse:
        RUN_FORMAT.read_manifest(folder)
    if arguments.quick:
        return StudySettings(
            out=arguments.out / "quick",
            per_class=_QUICK_PER_CLASS,
            baselines=BaselineSettings(
                tuning_per_class=_QUICK_PER_CLASS, effort=_QUICK_EFFORT * arguments.effort
            ),
            overrides=_QUICK_MODEL | dict(arguments.set),
            reusable=arguments.reuse,
        )
    return StudySettings(
        out=arguments.out,
        per_class=arguments.per_class,
        baselines=BaselineSettings(effort=arguments.effort),
        overrides=dict(arguments.set),
        reusable=arguments.reuse,
    )


def _work(arguments: argparse.Namespace, settings: StudySettings, summaries: Path, pages: Path) -> None:
    folders = _find_data(arguments)
    for name, units in choose_units(
        list(folders), arguments.only, quick=arguments.quick, seeds=arguments.seeds
    ).items():
        folder = folders[name]
        dataset = (
            Dataset.load(folder) if folder else simulate(_QUICK_CITY if arguments.quick else None).dataset
        )
        if name == SIMULATED and not dataset.simulated:
            raise InputError(
                f"{folder} is not simulated, so it cannot be called {SIMULATED}. Give it another name."
            )
        study = Study(name, with_one_cut(dataset) if name == ONE_CUT else dataset, settings)
        for unit in units:
            done = has_pictures(study, pages / IMAGES) if unit == PICTURES else study.result(unit) is not None
            if arguments.list:
                print(f"{name}/{unit}\t{'done' if done else 'to do'}")
            elif unit == PICTURES:
                if arguments.redo or not done:
                    draw_pictures(study, pages / IMAGES)
            else:
                if arguments.redo or not done:
                    study.do(unit)
                update_summary(study, summaries)


def _write_tables(summaries: Path, pages: Path, *, publish: bool) -> None:
    parts = generate(read_summaries(summaries), pages)
    if publish:
        for page in (pages / "results.md", pages / "result-tables.md"):
            fill_page(page, parts)
    else:
        write_page(pages / "results.md", parts)
    print(parts["headline"])
    log.info("All the tables are in %s.", pages / "results.md")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    log.handlers, log.propagate = [logging.StreamHandler()], False
    log.setLevel(logging.INFO)
    try:
        settings = _settings(arguments)
        # Data that is named by its path may be private, and the docs are in version control.
        publish = arguments.publish or not (arguments.quick or arguments.data)
        summaries = _ROOT / "experiments" / "results" if publish else settings.out / "summaries"
        pages = _ROOT / "docs" if publish else settings.out
        if not arguments.pages:
            cache_compiled_code()
            _work(arguments, settings, summaries, pages)
        if not arguments.list:
            _write_tables(summaries, pages, publish=publish)
    except (NasrError, OSError) as error:
        log.error("error: %s", error)
        return 2
    except KeyboardInterrupt:
        log.error("Interrupted. The same command goes on from here.")
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
