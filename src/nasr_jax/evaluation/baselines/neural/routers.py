"""The neural baselines as routers: the model's A* on their step costs, many queries to a call."""

from typing import Any, ClassVar

import jax
import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.evaluation.baselines.interface import Baseline, BaselineSettings, Options
from nasr_jax.evaluation.baselines.neural.fitting import fit
from nasr_jax.evaluation.baselines.neural.inputs import Context, context_of, places_of
from nasr_jax.evaluation.baselines.neural.models import DeepMove, NeuroMlr, NextRoad, Strnn
from nasr_jax.evaluation.protocol import Answer, Queries
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import PathFinder
from nasr_jax.search.astar import AStar, Label, Successor, bans_of, barred_turns
from nasr_jax.search.finishing import finish_by_shortest_path, most_promising

_LANES = 64
_EXPANSION_BUDGET, _FINISH_NATS_PER_KM = 2000, 2.0


class _NeuralRouter(Baseline):
    """Trains when it is made. With no learned h, the estimate is a multiple of the beeline."""

    model: ClassVar[type[NextRoad]]
    grid: ClassVar = {"nats_per_km": (0, 0.5, 2)}

    def __init__(self, dataset: Dataset, settings: BaselineSettings) -> None:
        super().__init__(dataset, settings)
        model, self._places = self.model(len(dataset.users)), places_of(self.dataset)
        self._parameters, self._record = fit(model, self._places, self.dataset, self.validation, settings)
        self._step, self._choices = jax.jit(model.apply), np.asarray(self._places.choices)
        self._bans, self._shortest = bans_of(self.network), PathFinder(self.network)

    def training_record(self) -> dict[str, Any]:
        """The passes made, and the validation loss at each check."""
        return self._record

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Run the searches side by side."""
        context, ends = context_of(self.dataset, queries), queries.ends()
        searches = [AStar(*pair, bans=self._bans, budget=_EXPANSION_BUDGET) for pair in ends]
        waiting = [query for query, search in enumerate(searches) if not search.arrived]
        while served := waiting[:_LANES]:
            labels = [searches[query].label for query in served]
            found = self._expand(
                context.take(np.resize(served, _LANES)), labels, options["nats_per_km"] / 1000
            )
            waiting[:_LANES] = [
                query
                for query, successors in zip(served, found, strict=True)
                if searches[query].expand(successors)
            ]
        return [self._finish(search, *pair) for search, pair in zip(searches, ends, strict=True)]

    def _expand(self, context: Context, labels: list[Label], nats_per_m: float) -> list[list[Successor]]:
        network, count = self.network, len(labels)
        place, state = np.zeros(_LANES, np.int32), np.zeros((_LANES, self.model.state_size), np.float32)
        for lane, label in enumerate(labels):
            if label.edge == NO_EDGE:
                place[lane] = network.edge_count + label.node
            else:
                place[lane], state[lane] = label.edge, label.state
        stepped = self._step(self._parameters, self._places, context, state, place[:, None])
        states, costs = (np.asarray(part)[:count] for part in stepped)
        edges = self._choices[place[:count]]
        nodes: NDArray[np.int32] = network.edge_to[edges]
        beeline_m = np.linalg.norm(network.xy[nodes] - network.xy[context.destination[:count], None], axis=-1)
        columns = (column.tolist() for column in (edges, nodes, costs[:, 0], nats_per_m * beeline_m))
        return [
            [(*choice, carried) for choice in zip(*lane, strict=True) if choice[0] != NO_EDGE]
            for carried, *lane in zip(states, *columns, strict=True)
        ]

    def _finish(self, search: AStar, source: int, destination: int) -> Answer:
        edges: list[int] | None = search.label.edges()
        if not search.arrived:
            barred = barred_turns(self.network, self._bans, u_turns=False)
            ends = ends_of(self.network, source, destination)
            label = most_promising(self.network, search, ends.destination, _FINISH_NATS_PER_KM)
            edges = finish_by_shortest_path(self.network, self._shortest, barred, label, ends, ())
        return Answer(
            None if edges is None else np.array(edges, np.int32), len(search.labels), not search.arrived
        )


class StrnnRouter(_NeuralRouter):
    """See `Strnn`."""

    title, model = "STRNN", Strnn


class DeepMoveRouter(_NeuralRouter):
    """See `DeepMove`."""

    title, model = "DeepMove", DeepMove


class NeuroMlrRouter(_NeuralRouter):
    """See `NeuroMlr`. With no weight on the beeline its search is Dijkstra's."""

    title, model = "NeuroMLR-style", NeuroMlr
