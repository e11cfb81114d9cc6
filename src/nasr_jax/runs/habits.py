"""What a run knows of its fleet that helps to match new traces."""

from nasr_jax.guide.guide import FittedGuide, road_costs
from nasr_jax.runs.run import Run
from nasr_jax.traces.costs import from_learned
from nasr_jax.traces.matching import Habits, Matcher
from nasr_jax.traces.settings import MatchSettings


def matcher_of(run: Run, settings: MatchSettings | None = None, guide: FittedGuide | None = None) -> Matcher:
    """A matcher with the fleet's usual bridges and, if the run has a guide, its learned costs.

    `guide` is the run's, if that is in memory already.
    """
    network, settings, costs = run.dataset.network, settings or MatchSettings(), None
    if run.settings.observable.guided:
        costs = from_learned(
            network, *road_costs(network, (guide or run.load_guide()).costs), settings.u_turn_m
        )
    return Matcher(network, settings, Habits(costs, run.dataset.illegal_moves.usual(run.training_trips)))
