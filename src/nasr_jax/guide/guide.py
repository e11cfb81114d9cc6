"""The guide: learned costs, counts, precedents and pricing behind one object."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.candidates import Candidates
from nasr_jax.guide.corridor import new_scratch
from nasr_jax.guide.costs import FIRST_USER, NO_USER, Costs, taste_rows
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.features import describe
from nasr_jax.guide.precedents import Precedents, Question, new_tally
from nasr_jax.guide.pricing import Pricing
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.guide.survey import Evidence, Survey, gather_evidence, make_forecast
from nasr_jax.roads.turns import TurnGraph


class _Workspace(threading.local):
    def __init__(self, graph: TurnGraph, precedents: Precedents) -> None:
        self.scratch, self.tally = new_scratch(graph), new_tally(precedents)


@dataclass(frozen=True, eq=False)
class Guide:
    """Surveys queries and describes their candidates. Threads may share one."""

    graph: TurnGraph
    costs: Costs
    counts: Counts
    precedents: Precedents
    pricing: Pricing
    settings: GuideSettings

    def evidence(self, question: Question, closed: Sequence[int] = ()) -> Evidence | None:
        """A query's lattice without the `closed` edges, or None if no legal route joins its ends."""
        settings, workspace = self.settings, self._workspace
        taste = (
            self._shared_tastes[question.weekday, question.hour]
            + self.costs.tastes[FIRST_USER + question.user]
        )
        reach = (
            settings.lattice_stretch,
            settings.lattice_margin_m,
            settings.lattice_edges,
            settings.similar_trips,
        )
        shut = np.array(closed, np.int64)
        workspace.scratch.closed[shut] = True
        try:
            evidence = gather_evidence(
                self.graph, self.costs, self.counts, self.precedents, Question(*map(int, question)), taste,
                reach, workspace.scratch, workspace.tally,
            )  # fmt: skip
        finally:
            workspace.scratch.closed[shut] = False
        return evidence if len(evidence.rows) else None

    def survey(self, question: Question, closed: Sequence[int] = ()) -> Survey | None:
        """The evidence with its forecast."""
        if (evidence := self.evidence(question, closed)) is None:
            return None
        node_flow = self._workspace.scratch.node_flow
        return Survey(
            evidence,
            make_forecast(self.pricing, evidence.lattice, evidence.rows, self.graph.edge_to, node_flow),
        )

    def describe(self, survey: Survey, candidates: Candidates, features: NDArray[np.float32]) -> None:
        """Fill the candidates' rows of `features`."""
        describe(self.graph, self.costs, self.counts, survey, candidates, features)

    @cached_property
    def _workspace(self) -> _Workspace:
        return _Workspace(self.graph, self.precedents)

    @cached_property
    def _shared_tastes(self) -> NDArray[np.float32]:
        """By weekday and hour."""
        weekday, hour = np.indices((7, 24))
        return np.asarray(self.costs.tastes[taste_rows(np.full_like(hour, NO_USER), weekday, hour)].sum(2))
