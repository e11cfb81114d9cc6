"""What the router remembers of the drivers: their trips, the trips' encodings, and the guide."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.guide.costs import network_costs, taste_rows
from nasr_jax.guide.fitting import fit_driver
from nasr_jax.guide.guide import Guide
from nasr_jax.guide.precedents import Question
from nasr_jax.model.inputs import UNKNOWN_USER
from nasr_jax.roads.turns import TurnGraph
from nasr_jax.runs.guide import FittedGuide
from nasr_jax.runs.history import History
from nasr_jax.runs.run import Run
from nasr_jax.search.blocks import Leg


class Occasion(NamedTuple):
    """Who drives, and when."""

    user: int  # or `NO_USER`
    weekday: int
    hour: int


@dataclass(frozen=True, eq=False)
class Fleet:
    """The run's training trips, and any that were added since."""

    run: Run
    graph: TurnGraph
    users: tuple[str, ...]
    trips: Trips  # sorted by user and departure
    encoded_trips: NDArray[np.float32]
    fitted: FittedGuide | None

    @cached_property
    def known_users(self) -> dict[str, int]:
        """The users who have a trip to learn from."""
        return {self.users[user]: user for user in np.unique(self.trips.user).tolist()}

    def leg(self, source: int, destination: int, occasion: Occasion, avoid: Sequence[int] = ()) -> Leg:
        """Gather what the model needs. With a guide, the survey is None if there is no route."""
        user, weekday, hour = occasion
        past = self._history.choose(user, source, destination)
        embedding = user + 1 if user in self._trained_users else UNKNOWN_USER
        header = np.array([embedding, source, destination, weekday, hour, (past >= 0).sum()], np.int32)
        survey = self._guide.survey(Question(source, destination, *occasion), avoid) if self._guide else None
        return Leg(source, header, self.encoded_trips[past], self._guide, survey)

    def plain_costs(self, occasion: Occasion) -> tuple[NDArray[np.floating], NDArray[np.floating] | None]:
        """Edge and turn costs for a classical search: the guide's, or else lengths."""
        network = self.run.dataset.network
        if self.fitted is None:
            return network.length_m, None
        costs = self.fitted.costs
        return network_costs(network, self.graph, costs, costs.tastes[taste_rows(*occasion)].sum(0))

    def with_trips(self, name: str, trips: Trips, encodings: NDArray[np.float32]) -> Self:
        """This fleet with more trips of one driver, who may be new. `trips.user` is ignored."""
        users = self.users if name in self.users else (*self.users, name)
        user = users.index(name)
        added = replace(trips, user=np.full(len(trips), user, np.int32))
        joined = Trips.joined([self.trips, added])
        order, fitted = np.lexsort((joined.departure, joined.user)), self.fitted
        if fitted is not None:
            own = joined.take(np.flatnonzero(joined.user == user))
            fitted = replace(
                fitted,
                costs=fit_driver(
                    self.graph,
                    fitted.costs,
                    user,
                    own,
                    trust=fitted.trust,
                    timezone=self.run.dataset.timezone,
                    settings=self.run.settings.guide,
                ),
            )
        encoded = np.concatenate([self.encoded_trips, encodings])[order]
        return replace(self, users=users, trips=joined.take(order), encoded_trips=encoded, fitted=fitted)

    @cached_property
    def _trained_users(self) -> frozenset[int]:
        return frozenset(np.unique(self.run.training_trips.user).tolist())

    @cached_property
    def _history(self) -> History:
        return History(self.run.dataset.network, self.trips, len(self.users), self.run.settings.observable)

    @cached_property
    def _guide(self) -> Guide | None:
        arguments = (
            self.graph,
            self.trips,
            len(self.users),
            self.run.dataset.timezone,
            self.run.settings.guide,
        )
        return self.fitted.guide(*arguments) if self.fitted else None
