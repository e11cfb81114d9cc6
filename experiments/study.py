"""Doing the units of one data set."""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from experiments.code import code_digest
from experiments.plan import VARIANTS, Variant
from experiments.store import Result, Store
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.baselines.catalogue import BASELINES
from nasr_jax.evaluation.baselines.interface import BaselineSettings, tune
from nasr_jax.evaluation.protocol import Answer, Queries, answers_of, held_out_trips, score_answers
from nasr_jax.progress import log
from nasr_jax.routing.router import Router
from nasr_jax.runs.run import RUN_FORMAT, Run
from nasr_jax.runs.settings import preset_settings
from nasr_jax.training.train import train


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    """What all the units share."""

    out: Path
    """The folder of runs and per-query results."""
    per_class: int | None = 400
    """How many test queries of each length class are sampled. None is all."""
    seed: int = 0
    baselines: BaselineSettings = field(default_factory=BaselineSettings)
    overrides: Mapping[str, object] = field(default_factory=dict)
    """Settings that every trained model gets."""
    reusable: Sequence[Path] = ()
    """Runs that take the place of any with their data, settings and seed, whatever code trained them."""


class Study:
    """One data set, its test queries and its results."""

    def __init__(self, name: str, dataset: Dataset, settings: StudySettings) -> None:
        self.name, self.dataset, self.settings = name, dataset, settings
        self.trips = held_out_trips(dataset, Split.TEST, per_class=settings.per_class, seed=settings.seed)
        self.queries = Queries.of(dataset.network, self.trips)
        self._folder, self._fingerprint = settings.out / name, dataset.fingerprint()
        self._store = Store(self._folder / "scores")
        self._runs = self._folder / "runs" / code_digest(train.__module__)

    def key(self, unit: str) -> str:
        """A digest of the data, the settings and the code that decide a unit's result."""
        if unit in BASELINES:
            code = code_digest(BASELINES[unit].__module__)
            decisive: list[object] = [BASELINES[unit].grid, asdict(self.settings.baselines), code]
        else:
            code = code_digest(train.__module__, Router.__module__, Queries.__module__)
            decisive = [self._planned_run(VARIANTS[unit]).identity, asdict(VARIANTS[unit]), code]
        shared = [self._fingerprint, self.settings.per_class, self.settings.seed]
        return hashlib.sha256(json.dumps([shared, decisive]).encode()).hexdigest()[:16]

    def result(self, unit: str) -> Result | None:
        """A unit's result under the present data, settings and code, if there is one."""
        return self._store.get(unit, self.key(unit))

    def do(self, unit: str) -> None:
        """Do a unit and store its result."""
        log.info("%s/%s ...", self.name, unit)
        started_s = time.process_time()
        answers, details = self._ask_baseline(unit) if unit in BASELINES else self._ask_model(VARIANTS[unit])
        scores = score_answers(self.dataset.network, self.trips, answers)
        self._store.put(unit, self.key(unit), Result(scores, details))
        log.info(
            "%s/%s: mean F1 %.3f, %.0f CPU s",
            self.name,
            unit,
            scores.mean_f1,
            time.process_time() - started_s,
        )

    def router(self, variant: Variant) -> Router:
        """The variant's router, trained now unless it has been."""
        return Router.load(self._trained(variant), None, **variant.search)

    def _ask_baseline(self, unit: str) -> tuple[list[Answer], dict[str, Any]]:
        baseline = BASELINES[unit](self.dataset, self.settings.baselines)
        tuned = tune(baseline)
        return baseline.answer(self.queries, tuned.options), tuned._asdict() | baseline.training_record()

    def _ask_model(self, variant: Variant) -> tuple[list[Answer], dict[str, Any]]:
        queries = self.queries
        if variant.shuffles_users:
            queries = replace(queries, user=shuffle_users(queries.user, self.settings.seed))
        routes = self.router(variant).route_many(queries.for_router(self.dataset))
        changed = {**self._overrides(variant), **variant.search}
        return answers_of(routes), {"preset": variant.preset, "settings": changed}

    def _overrides(self, variant: Variant) -> dict[str, object]:
        """No unit asks for destinations. An h on a frozen g gets the epochs that the preset's own h has."""
        changes = {"destination_passes": 0, **self.settings.overrides, **variant.training}
        if variant.keeps_g:
            training = preset_settings(variant.preset, changes).training
            changes["epochs"] = max(1, training.epochs - training.pretrain_epochs)
        return changes

    def _planned_run(self, variant: Variant) -> Run:
        settings = preset_settings(variant.preset, self._overrides(variant))
        borrowed = self._planned_run(_lender(variant)).identity if variant.keeps_g else None
        run = Run(
            Path(),
            self.dataset,
            variant.preset,
            settings,
            self.settings.seed + variant.seed,
            self._fingerprint,
        )
        run = replace(run, borrowed=borrowed)
        return replace(run, folder=self._runs / f"{variant.preset}-{run.identity}")

    def _trained(self, variant: Variant) -> Path:
        planned = self._planned_run(variant)
        for folder in self.settings.reusable:
            manifest = RUN_FORMAT.read_manifest(folder)
            if manifest["finished"] and manifest["fingerprint"] == self._fingerprint:
                found = Run.load(folder)
                routing = replace(found.settings, destination=planned.settings.destination)
                differences = planned.differences(replace(found, settings=routing))
                if not differences:
                    log.info("Using the run %s.", folder)
                    return folder
                log.info("Not using the run %s: %s.", folder, ", ".join(differences))
        if RUN_FORMAT.holds(planned.folder) and RUN_FORMAT.read_manifest(planned.folder)["finished"]:
            return planned.folder
        return train(
            self.dataset,
            planned.folder,
            preset=variant.preset,
            overrides=self._overrides(variant),
            seed=planned.seed,
            observable_from=self._trained(_lender(variant)) if variant.keeps_g else None,
            cache=self._runs / "cache",
        )


def _lender(variant: Variant) -> Variant:
    return Variant(variant.preset, seed=variant.seed)


def shuffle_users(user: NDArray[np.int32], seed: int) -> NDArray[np.int32]:
    """Hand each user's queries to another of these users. Nobody keeps their own, unless alone."""
    present, position = np.unique(user, return_inverse=True)
    ring = np.random.default_rng(seed).permutation(len(present))
    successor = np.empty_like(present)
    successor[ring] = present[np.roll(ring, -1)]
    return successor[position]
