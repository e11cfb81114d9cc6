"""Fitting a run's guides: one to all the training trips, and one without each fold."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.fitting import choose_trust, fit_costs, plain_pricing, trusting
from nasr_jax.guide.guide import Costs, Counts, FittedGuide, Guide, GuideQuery, Pricing
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.progress import tracked
from nasr_jax.roads.turns import turn_graph
from nasr_jax.training.pricing import BATCH, Batch, fit_pricing
from nasr_jax.training.queries import QueryMaker, draw_kinds, lattice_of


def fit_guides(
    dataset: Dataset,
    train: Trips,
    valid: Trips,
    fold: NDArray[np.int64],
    settings: GuideSettings,
    seed: int,
    vehicle_share: float = 0.0,
) -> tuple[FittedGuide, list[Guide]]:
    """The guide to store, and a guide that has not seen each fold, followed by the stored one."""

    def fit(left_out: int) -> tuple[Costs, Counts]:
        return fit_costs(dataset, train.take(np.flatnonzero(fold != left_out)), settings, seed + left_out)

    count, random = settings.guide_folds + 1, np.random.default_rng(seed)
    fits = list(tracked("Fitting the guide", in_threads(fit, range(count)), count))
    costs, counts = fits[-1]
    trust = choose_trust(dataset, costs, valid)
    stored = FittedGuide(trusting(costs, trust), counts, plain_pricing(settings.pricing_width, random), trust)
    whole = stored.guide(turn_graph(dataset.network), train, len(dataset.users), dataset.timezone, settings)
    guides = [replace(whole, costs=trusting(costs, trust), counts=counts) for costs, counts in fits]
    pricing = _fit_pricing(guides, dataset, train, fold, vehicle_share, random)
    return replace(stored, pricing=pricing), [replace(guide, pricing=pricing) for guide in guides]


def _fit_pricing(
    guides: list[Guide],
    dataset: Dataset,
    train: Trips,
    fold: NDArray[np.int64],
    vehicle_share: float,
    random: np.random.Generator,
) -> Pricing:
    """One pricing for all the folds, fitted to each trip as the guide that has not seen it describes it."""
    settings = guides[0].settings
    passes = random.permuted(np.tile(np.arange(len(train)), (settings.pricing_passes, 1)), axis=1)
    order = passes.ravel()[: settings.pricing_trips]
    weekday, hour = local_time(train.departure, dataset.timezone)
    query_maker, kinds = QueryMaker(dataset.network), draw_kinds(len(order), vehicle_share, random)

    def batch(start: int) -> Batch:
        found = []
        for trip, kind in zip(order[start : start + BATCH].tolist(), kinds[start:], strict=False):
            route, context = train.route(trip), (int(train.user[trip]), int(weekday[trip]), int(hour[trip]))
            ends, cut = query_maker.ask(route, kind)
            if ends.are_junctions and ends.source.node == ends.destination.node:
                continue
            query = GuideQuery(*ends, *context, trip, route[:cut])
            guide = guides[fold[trip]]
            if unpriced := lattice_of(guide.lattice, query, dataset.closures, train.departure[trip]):
                found.append((unpriced, route[cut:]))
        return found

    starts = range(0, len(order), BATCH)
    batches = tracked("Pricing the turns", in_threads(batch, starts), len(starts))
    return fit_pricing(guides[0], batches, len(starts))
