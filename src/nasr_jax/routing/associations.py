"""The paper's picture of what the graph attention network has learned."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import QueryError
from nasr_jax.guide.guide import lay_out, most_rows_per_step
from nasr_jax.model.inputs import Segment
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.search.scorer import query_of


def association_scores(edges: NDArray[np.int32], steps: int, context: Context) -> NDArray[np.float32]:
    """n_j · n_i + n_j · n_d for every node j, under the moving state after `steps` edges of a route."""
    run, model = context.memory.run, context.memory.run.model
    if not model.estimated.heuristic.endswith("gat"):
        raise QueryError(f"{run.folder} has no graph attention. Train with heuristic=context_gat.")
    if not 1 <= steps <= len(edges):
        raise QueryError(f"The route has no step {steps}. Give one from 1 to {len(edges)}.")
    source, here, destination = run.dataset.network.nodes_along(edges)[[0, steps, -1]].tolist()
    inputs = context.inputs(ends_of(run.dataset.network, source, destination))
    graph = turn_graph(run.dataset.network)
    capacity = steps * most_rows_per_step(graph) + 1
    candidates = lay_out(graph, inputs.start, edges, steps, capacity)
    features = np.zeros((len(candidates.edge), model.feature_count), np.float32)
    if inputs.guide and inputs.priced:
        inputs.guide.describe(inputs.priced, inputs.start, candidates, features)

    params, city = jax.device_put((run.load_weights().params, run.city))
    segment = Segment(candidates.edge, candidates.step, features, candidates.path)
    query = query_of(jnp.asarray(inputs.header), len(inputs.history))
    observed = jax.jit(model.observe)(params["observable"], city, inputs.history, query, segment)
    nodes = np.asarray(model.represent_nodes(params, city, observed.moving_state[candidates.path[-1]]))
    return np.asarray(nodes @ (nodes[here] + nodes[destination]))
