"""The figures of a data set as JSON: no routes and no ids, so that they can be published."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from experiments.plan import COMPARISONS, DATASETS, SEEDS, UNITS, with_seed
from experiments.study import Study
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import StorageError
from nasr_jax.evaluation.baselines.catalogue import BASELINES
from nasr_jax.evaluation.protocol import Scores
from nasr_jax.evaluation.statistics import paired_test
from nasr_jax.files.atomic import write_json

Summary = dict[str, Any]


def update_summary(study: Study, folder: Path) -> None:
    """Write the study's figures. Earlier ones stay while their data, settings and code are today's."""
    path = folder / f"{study.name}.json"
    earlier = _read(path) if path.exists() else {"units": {}, "tests": {}}
    keys, results = {unit: study.key(unit) for unit in UNITS}, {unit: study.result(unit) for unit in UNITS}
    units, tests = {}, {}
    for unit, result in results.items():
        if result:
            units[unit] = {"key": keys[unit], **result.scores.summary(), **result.details}
        elif earlier["units"].get(unit, {}).get("key") == keys[unit]:
            units[unit] = earlier["units"][unit]
    for first, second in COMPARISONS:
        name, both_keys = comparison_name(first, second), [keys[first], keys[second]]
        pairs = [
            [results.get(with_seed(unit, seed * (unit not in BASELINES))) for unit in (first, second)]
            for seed in SEEDS
        ]
        scores = [(one.scores, other.scores) for one, other in pairs if one and other]
        kept = earlier["tests"].get(name, {})
        if kept.get("keys") == both_keys and len(kept.get("by_seed", ())) > len(scores):
            tests[name] = kept
        elif scores:
            tests[name] = {"keys": both_keys, **_tested(scores)}
    dataset = study.dataset
    facts = {
        "simulated": dataset.simulated,
        "nodes": dataset.network.node_count,
        "users": len(dataset.users),
        "training_trips": int(np.sum(dataset.trips.split == Split.TRAIN)),
        "queries": len(study.trips),
        "seed": study.settings.seed,
    }
    write_json(path, facts | {"units": units, "tests": tests})


def _tested(scores: list[tuple[Scores, Scores]]) -> dict[str, Any]:
    first, second = np.mean([[one.f1, other.f1] for one, other in scores], axis=0)
    difference, p_value = paired_test(first, second, scores[0][0].length_class)
    return {
        "difference": round(difference, 4),
        "p_value": None if p_value is None else float(f"{p_value:.3g}"),
        "by_seed": [round(one.mean_f1 - other.mean_f1, 4) for one, other in scores],
    }


def read_summaries(folder: Path) -> dict[str, Summary]:
    """Every data set's figures by its name, the standard sets first."""
    found = {path.stem: _read(path) for path in sorted(folder.glob("[!.]*.json"))}
    return {name: found[name] for name in (*DATASETS, *found) if name in found}


def comparison_name(first: str, second: str) -> str:
    """The name of the test of one unit's F1 minus another's."""
    return f"{first} - {second}"


def _read(path: Path) -> Summary:
    try:
        summary = json.loads(path.read_bytes())
        return {**summary, "units": dict(summary["units"]), "tests": dict(summary["tests"])}
    except (ValueError, LookupError, TypeError) as error:
        raise StorageError(
            f"{path} is not a summary of experiments. Delete it, and run them again."
        ) from error
