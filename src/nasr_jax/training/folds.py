"""Fitting a run's guides: one to all the training trips, and one without each fold."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.costs import Costs
from nasr_jax.guide.counts import Counts, count_trips
from nasr_jax.guide.fitting import choose_trust, fit_costs, trusting
from nasr_jax.guide.guide import Guide
from nasr_jax.guide.precedents import Question, index_trips
from nasr_jax.guide.pricing import Pricing, plain_pricing
from nasr_jax.guide.pricing_fit import BATCH, Lesson, fit_pricing
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.progress import progress
from nasr_jax.roads.turns import TurnGraph
from nasr_jax.runs.guide import FittedGuide


def fit_guides(
    dataset: Dataset,
    graph: TurnGraph,
    train: Trips,
    valid: Trips,
    fold: NDArray[np.int64],
    settings: GuideSettings,
    seed: int,
) -> tuple[FittedGuide, list[Guide]]:
    """The guide to store, and a guide that has not seen each fold, followed by the stored one."""
    user_count = len(dataset.users)

    def fit(left_out: int) -> tuple[Costs, Counts]:
        trips = train.take(np.flatnonzero(fold != left_out))
        counts = count_trips(graph, trips)
        costs = fit_costs(
            graph,
            trips,
            counts,
            user_count=user_count,
            timezone=dataset.timezone,
            settings=settings,
            seed=seed + left_out,
        )
        return costs, counts

    fits = []
    with progress("Fitting the guide", settings.guide_folds + 1) as advance:
        for fitted in in_threads(fit, range(settings.guide_folds + 1)):
            fits.append(fitted)
            advance(1)
    trust, random = choose_trust(graph, fits[-1][0], valid, dataset.timezone), np.random.default_rng(seed)
    precedents = index_trips(graph, train, user_count, dataset.timezone, settings.precedent_pool)
    pricing = plain_pricing(settings.pricing_width, random)
    guides = [
        Guide(graph, trusting(costs, trust), counts, precedents, pricing, settings) for costs, counts in fits
    ]
    pricing = _fit_pricing(guides, train, fold, dataset.timezone, random)
    stored = FittedGuide(guides[-1].costs, guides[-1].counts, pricing, trust)
    return stored, [replace(guide, pricing=pricing) for guide in guides]


def _fit_pricing(
    guides: list[Guide], train: Trips, fold: NDArray[np.int64], timezone: str, random: np.random.Generator
) -> Pricing:
    """One pricing for all the folds, fitted to each trip as the guide that has not seen it describes it."""
    graph, settings = guides[0].graph, guides[0].settings
    passes = random.permuted(np.tile(np.arange(len(train)), (settings.pricing_passes, 1)), axis=1)
    order = passes.ravel()[: settings.pricing_trips]
    weekday, hour = local_time(train.departure, timezone)

    def lessons(start: int) -> list[Lesson]:
        found = []
        for trip in order[start : start + BATCH].tolist():
            route = train.route(trip)
            ends = graph.edge_from[route[0]], graph.edge_to[route[-1]]
            question = Question(*ends, train.user[trip], weekday[trip], hour[trip], trip)
            if ends[0] != ends[1] and (evidence := guides[fold[trip]].evidence(question)):
                found.append(Lesson(evidence, route))
        return found

    def batches() -> Iterator[list[Lesson]]:
        with progress("Pricing the turns", len(starts)) as advance:
            for batch in in_threads(lessons, starts):
                yield batch
                advance(1)

    starts = range(0, len(order), BATCH)
    return fit_pricing(
        guides[0].pricing,
        batches(),
        steps=len(starts),
        edge_to=graph.edge_to,
        overlap_weight=settings.overlap_weight,
    )
