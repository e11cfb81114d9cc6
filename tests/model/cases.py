"""A small network and random inputs for the model's tests."""

from functools import cache

import jax
import numpy as np

from nasr_jax.guide.candidates import Start, lay_out
from nasr_jax.model.inputs import Query, Segment
from nasr_jax.model.nasr import Nasr, city_of
from nasr_jax.model.settings import EstimatedSettings, ObservableSettings
from nasr_jax.roads.network import build_network
from nasr_jax.roads.turns import turn_graph
from nasr_jax.training.steps import random_key

FEATURES, STATE = 3, 6


def grid(side=4):
    """Two-way streets 100 m apart. Node ids are positions, row by row."""
    ids = np.arange(side * side)
    pairs = [(n, n + 1) for n in ids if n % side < side - 1] + [(n, n + side) for n in ids[:-side]]
    first, second = np.array(pairs + [pair[::-1] for pair in pairs]).T
    return build_network(
        node_ids=ids, lon=ids % side * 9e-4, lat=ids // side * 9e-4, from_ids=first, to_ids=second
    )


NETWORK = grid()
GRAPH = turn_graph(NETWORK)
ROUTE = [0, 1, 5, 6, 10, 11, 15]
ENCODED = np.random.default_rng(1).normal(size=(4, STATE)).astype(np.float32)


@cache
def random_model(*, paper=False, attention="both", **estimated):
    """A model whose weights are all far from zero, with its city."""
    sizes = {
        "state_size": STATE,
        "width": 5,
        "location_size": 4,
        "user_size": 2,
        "time_size": 2,
        "history_size": 3,
    }
    observable = ObservableSettings(
        guided=not paper, score_by_gru=paper, attention=attention, attention_window=3, **sizes
    )
    settings = EstimatedSettings(graph_head_size=3, value_width=5, **estimated)
    model, city = Nasr(observable, settings, 2, 0 if paper else FEATURES), city_of(NETWORK, settings)
    city = jax.device_put(city)
    random = np.random.default_rng(0)
    shapes = jax.eval_shape(model.init, random_key(0), city)
    params = jax.tree.map(lambda leaf: random.normal(0, 0.6, leaf.shape).astype(np.float32), shapes)
    return model, params, city


def query(*, user=1, destination=15, history=(2, 0, -1)):
    return Query(*map(np.array, (user, 0, destination, 2, 9, True, history)))


def segment(model, nodes=ROUTE, *, steps=6, rows=18):
    """A route's candidates, padded. An edge always has the same features."""
    route = NETWORK.find_edges(nodes[:-1], nodes[1:])
    found = lay_out(GRAPH, Start(nodes[0]), route, len(route), 100)
    table = np.random.default_rng(2).normal(size=(NETWORK.edge_count, model.feature_count)).astype(np.float32)
    edge = np.pad(found.edge, (0, rows - len(found.edge)))
    step = np.pad(found.step, (0, rows - len(found.edge)), constant_values=-1)
    return Segment(
        edge, step, table[edge] * (edge >= 0)[:, None], np.pad(found.path, (0, steps - len(route)))
    )
