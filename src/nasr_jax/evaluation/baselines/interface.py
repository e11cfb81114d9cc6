"""What a baseline is given, what it must do, and how it is tuned."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.evaluation.protocol import Answer, Queries, held_out_trips, score_answers
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.paths import PathFinder

Options = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class BaselineSettings:
    """How much work goes into a baseline."""

    tuning_per_class: int = 100
    """The validation queries of each length class on which options are compared."""
    effort: float = 1.0
    """Multiplies the training budget of the neural baselines and of the learned costs."""
    seed: int = 0

    def __post_init__(self) -> None:
        if not (0 < self.effort < math.inf and self.tuning_per_class > 0):
            raise InputError("A baseline's effort and tuning_per_class must be above 0. Pass larger ones.")


class Baseline(ABC):
    """A router that learns from the training trips. It never holds a test trip."""

    title: ClassVar[str]
    grid: ClassVar[Mapping[str, Sequence[Any]]] = {}
    """The values to try for each option, the first being where tuning starts."""

    def __init__(self, dataset: Dataset, settings: BaselineSettings) -> None:
        self.dataset = replace(dataset, trips=dataset.trips.of_split(Split.TRAIN).in_order())
        self.network, self.trips, self.settings = dataset.network, self.dataset.trips, settings
        self.validation: Trips = held_out_trips(
            dataset, Split.VALID, per_class=settings.tuning_per_class, seed=settings.seed
        )

    @abstractmethod
    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Route the queries, with one value for each option of `grid`."""

    def training_record(self) -> dict[str, Any]:
        """What is worth knowing about how training went, as JSON values."""
        return {}


class Tuned(NamedTuple):
    """The outcome of tuning."""

    options: dict[str, Any]
    trials: list[dict[str, Any]]
    """Every combination that was tried, with its mean F1 on the validation queries."""


def tune(baseline: Baseline) -> Tuned:
    """Go through the options in turn, and keep the value of each that has the best validation F1."""
    queries = Queries.of(baseline.network, baseline.validation)
    trials: dict[tuple[Any, ...], dict[str, Any]] = {}

    def mean_f1(options: dict[str, Any]) -> float:
        key = tuple(options.values())
        if key not in trials:
            scores = score_answers(baseline.network, baseline.validation, baseline.answer(queries, options))
            trials[key] = options | {"mean_f1": round(scores.mean_f1, 4)}
        return float(trials[key]["mean_f1"])

    best = {name: values[0] for name, values in baseline.grid.items()}
    for name, values in baseline.grid.items():
        best = max([best | {name: value} for value in values], key=mean_f1)
    return Tuned(best, list(trials.values()))


def cheapest_routes(dataset: Dataset, finder: PathFinder, queries: Queries) -> list[Answer]:
    """Answer every query under the same costs, on the roads that are open to it."""
    return [
        Answer(dataset.closures.path(finder, ends_of(dataset.network, *ends), departure))
        for ends, departure in zip(queries.ends(), queries.departure.tolist(), strict=True)
    ]
