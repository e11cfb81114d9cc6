import jax
import numpy as np
import pytest

from nasr_jax.guide.destinations import TIME_COLUMNS, TIME_CONTEXT, TRIP_COUNT, no_evidence
from nasr_jax.model.destination import USUAL_RULE, DestinationNetwork, destination_loss, rule_scores
from nasr_jax.model.settings import DestinationSettings


def evidence_of(count, seed=0):
    evidence, random = no_evidence(), np.random.default_rng(seed)
    evidence.ends[:count] = np.arange(count)
    for part in (evidence.trips[:count], evidence.ends_km[:count], evidence.steps, evidence.context):
        part[:] = random.normal(size=part.shape)
    return evidence


def scorer(without):
    network = DestinationNetwork(DestinationSettings(destination_width=4, destination_without=without))
    weights = jax.eval_shape(network.init, jax.random.key(0), evidence_of(1))
    weights = jax.tree.map(lambda like: np.random.default_rng(1).normal(0, 0.5, like.shape), weights)
    return jax.jit(lambda evidence: jax.nn.softmax(network.apply(weights, evidence)))


def test_the_loss_is_that_of_the_trips_at_the_true_end_or_else_of_a_new_place():
    evidence, scores = no_evidence(), np.full(TRIP_COUNT + 1, -1e9, np.float32)
    evidence.ends[:2], evidence.ends_km[:2], scores[[0, 1, -1]] = (
        [0, 1],
        [[1, 0], [0, 5]],
        np.log([0.2, 0.7, 0.1]),
    )
    losses = [
        destination_loss(scores, evidence, np.array(end, np.float32)) for end in ([1, 0], [0, 5], [9, 9])
    ]
    np.testing.assert_allclose(np.exp(-np.array(losses)), [3 * 0.2, 3 * 0.7, 0.1], atol=1e-4)


def test_the_order_of_the_trips_and_the_padding_do_not_matter():
    evidence, score = evidence_of(5), scorer("nothing")
    order = np.random.default_rng(0).permutation(TRIP_COUNT)
    shuffled = evidence._replace(
        **{name: getattr(evidence, name)[order] for name in ("trips", "ends", "ends_km")}
    )
    chances = np.asarray(score(evidence))
    np.testing.assert_allclose(score(shuffled)[:-1], chances[order], atol=1e-5)
    assert chances[5:-1].max() == 0
    assert score(evidence_of(0))[-1] == 1
    assert rule_scores(USUAL_RULE, evidence_of(0)).argmax() == TRIP_COUNT


@pytest.mark.parametrize("without", ["gru", "time"])
def test_a_part_that_is_left_out_has_no_effect(without):
    evidence, changed = evidence_of(5), evidence_of(5)
    if without == "gru":
        changed.steps[:] += 1
    else:
        changed.trips[:5, list(TIME_COLUMNS)] *= -1
        changed.context[:TIME_CONTEXT] += 1
    for name, is_same in ((without, True), ("nothing", False)):
        score = scorer(name)
        assert np.allclose(score(evidence), score(changed), atol=1e-6) == is_same
