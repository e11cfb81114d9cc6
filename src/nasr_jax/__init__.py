"""Personalised route recommendation: A* with learned costs.

>>> import nasr_jax
>>> run = nasr_jax.train(nasr_jax.prepare("demo"), "runs/demo")  # doctest: +SKIP
>>> nasr_jax.Router.load(run).route(source=12, destination=345)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from nasr_jax.errors import DownloadError, InputError, NasrError, QueryError, StorageError, TrainingError
from nasr_jax.moved import keep_old_paths

if TYPE_CHECKING:
    from nasr_jax.datasets.dataset import Dataset
    from nasr_jax.datasets.prepare import prepare
    from nasr_jax.evaluation.evaluate import evaluate
    from nasr_jax.output.notebook import to_arrow
    from nasr_jax.output.roads import export_roads, road_table
    from nasr_jax.roads.hours import Closure
    from nasr_jax.routing.match import match
    from nasr_jax.routing.results import Prediction, Route, RouteScore, Status
    from nasr_jax.routing.router import Router
    from nasr_jax.routing.stops import Waypoint
    from nasr_jax.search.costs import Costs
    from nasr_jax.search.learned import GuideCosts, GuidedNetworkCosts, NetworkCosts
    from nasr_jax.traces.matched import MatchedTrip
    from nasr_jax.training.forget import forget
    from nasr_jax.training.train import train
    from nasr_jax.training.update import update

__all__ = [
    "Closure",
    "Costs",
    "Dataset",
    "DownloadError",
    "GuideCosts",
    "GuidedNetworkCosts",
    "InputError",
    "MatchedTrip",
    "NasrError",
    "NetworkCosts",
    "Prediction",
    "QueryError",
    "Route",
    "RouteScore",
    "Router",
    "Status",
    "StorageError",
    "TrainingError",
    "Waypoint",
    "evaluate",
    "export_roads",
    "forget",
    "match",
    "prepare",
    "road_table",
    "to_arrow",
    "train",
    "update",
]

keep_old_paths()

# Imported on first use, so that `nasr --help` does not wait for JAX.
_HOMES = {
    "Dataset": "datasets.dataset",
    "prepare": "datasets.prepare",
    "Closure": "roads.hours",
    "match": "routing.match",
    "MatchedTrip": "traces.matched",
    "Prediction": "routing.results",
    "Route": "routing.results",
    "RouteScore": "routing.results",
    "Status": "routing.results",
    "Router": "routing.router",
    "Waypoint": "routing.stops",
    "Costs": "search.costs",
    "GuideCosts": "search.learned",
    "GuidedNetworkCosts": "search.learned",
    "NetworkCosts": "search.learned",
    "train": "training.train",
    "update": "training.update",
    "forget": "training.forget",
    "evaluate": "evaluation.evaluate",
    "to_arrow": "output.notebook",
    "road_table": "output.roads",
    "export_roads": "output.roads",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
