"""The guide as a run stores it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from nasr_jax.datasets.trips import Trips
from nasr_jax.files.stored import load_arrays, save_arrays
from nasr_jax.guide.costs import Costs
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.guide import Guide
from nasr_jax.guide.precedents import index_trips
from nasr_jax.guide.pricing import Pricing
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.roads.turns import TurnGraph


@dataclass(frozen=True, eq=False)
class FittedGuide:
    """The part of a guide that a run stores. Its index of the trips is quick to rebuild."""

    costs: Costs
    counts: Counts
    pricing: Pricing
    trust: float
    """What the drivers' tastes in `costs` were scaled by."""

    def guide(
        self, graph: TurnGraph, trips: Trips, user_count: int, timezone: str, settings: GuideSettings
    ) -> Guide:
        """A guide whose precedents are `trips`."""
        precedents = index_trips(graph, trips, user_count, timezone, settings.precedent_pool)
        return Guide(graph, self.costs, self.counts, precedents, self.pricing, settings)

    def save(self, path: Path) -> None:
        """Write an .npz file."""
        parts = self.costs._asdict() | self.counts._asdict() | self.pricing._asdict()
        save_arrays(path, parts | {"trust": np.array(self.trust)})

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        arrays = load_arrays(path)
        return cls(
            Costs(*(arrays[name] for name in Costs._fields)),
            Counts(*(arrays[name] for name in Counts._fields)),
            Pricing(*(arrays[name] for name in Pricing._fields)),
            float(arrays["trust"]),
        )
