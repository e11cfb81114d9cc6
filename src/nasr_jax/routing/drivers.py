"""What the router remembers of the drivers: their trips, the trips' encodings, and the guide."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.guide.fitting import fit_driver
from nasr_jax.guide.guide import (
    NO_EDGES,
    FittedGuide,
    Guide,
    GuideQuery,
    PricedLattice,
    first_step,
    road_costs,
    taste_rows,
)
from nasr_jax.model.inputs import UNKNOWN_USER
from nasr_jax.roads.ends import Ends
from nasr_jax.roads.turns import turn_graph
from nasr_jax.runs.history import History
from nasr_jax.runs.run import Run
from nasr_jax.search.blocks import Leg


class Context(NamedTuple):
    """Who drives, and when."""

    user: int  # or `NO_USER`
    weekday: int
    hour: int


@dataclass(frozen=True, eq=False)
class Drivers:
    """The run's training trips, and any that were added since."""

    run: Run
    users: tuple[str, ...]
    trips: Trips  # sorted by user and departure
    encoded_trips: NDArray[np.float32]
    fitted: FittedGuide | None

    @cached_property
    def known_users(self) -> dict[str, int]:
        """The users who have a trip to learn from."""
        return {self.users[user]: user for user in np.unique(self.trips.user).tolist()}

    def leg(
        self, ends: Ends, context: Context, closed: ArrayLike = (), so_far: NDArray[np.int32] = NO_EDGES
    ) -> Leg:
        """Gather what the model needs."""
        graph, (user, weekday, hour) = turn_graph(self.run.dataset.network), context
        origin = int(graph.edge_from[so_far[0]]) if len(so_far) else ends.source.node
        past = self._history.choose(user, origin, ends.destination.node)
        embedding = user + 1 if user in self._trained_users else UNKNOWN_USER
        header = [embedding, origin, ends.destination.node, weekday, hour, (past >= 0).sum()]
        priced = self.priced_lattice(ends, context, closed, so_far)
        start = first_step(graph, ends.source, priced)
        return Leg(start, np.array(header, np.int32), self.encoded_trips[past], self._guide, priced)

    def priced_lattice(
        self, ends: Ends, context: Context, closed: ArrayLike, so_far: NDArray[np.int32]
    ) -> PricedLattice | None:
        """What the guide expects. None without a guide, and without a route."""
        query = GuideQuery(*ends, *context, so_far=so_far)
        return self._guide.priced_lattice(query, closed) if self._guide else None

    def plain_costs(self, context: Context) -> tuple[NDArray[np.floating], NDArray[np.floating] | None]:
        """Edge and turn costs for a classical search: the guide's, or else lengths."""
        network = self.run.dataset.network
        if self.fitted is None:
            return network.length_m, None
        return road_costs(network, self.fitted.costs, taste_rows(*context))

    def with_trips(self, name: str, trips: Trips, encodings: NDArray[np.float32]) -> Self:
        """These drivers with more trips of one driver, who may be new. `trips.user` is ignored."""
        users = self.users if name in self.users else (*self.users, name)
        user = users.index(name)
        added = replace(trips, user=np.full(len(trips), user, np.int32))
        joined = Trips.joined([self.trips, added])
        order, fitted = np.lexsort((joined.departure, joined.user)), self.fitted
        if fitted is not None:
            own = joined.take(np.flatnonzero(joined.user == user))
            fitted = replace(fitted, costs=fit_driver(self.run.dataset, fitted, own, self.run.settings.guide))
        encoded = np.concatenate([self.encoded_trips, encodings])[order]
        return replace(self, users=users, trips=joined.take(order), encoded_trips=encoded, fitted=fitted)

    @cached_property
    def _trained_users(self) -> frozenset[int]:
        return frozenset(np.unique(self.run.training_trips.user).tolist())

    @cached_property
    def _history(self) -> History:
        encoded = np.asarray(self.encoded_trips.any(1))
        return History(
            self.run.dataset.network, self.trips, len(self.users), self.run.settings.observable, encoded
        )

    @cached_property
    def _guide(self) -> Guide | None:
        if self.fitted is None:
            return None
        dataset, settings = self.run.dataset, self.run.settings.guide
        return self.fitted.guide(
            turn_graph(dataset.network), self.trips, len(self.users), dataset.timezone, settings
        )
