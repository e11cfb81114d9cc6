"""The model of travel time as one compiled loop. `model.travel_time` defines it, and a test compares them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.model.inputs import Params
from nasr_jax.model.travel_time import Factors
from nasr_jax.roads.conditions import PERIOD_COUNT, period_of

WEEK_HOURS = 7 * 24
_PERIOD = period_of(*np.divmod(np.arange(WEEK_HOURS), 24))
_FEATURES, _STARTING, _STOPPING = 13, 1, 2


class Tables(NamedTuple):
    """The factors, with those that depend on nothing but the edge or the turn multiplied out."""

    roads: NDArray[np.float32]  # [edges, 4]: base seconds, metres, unfamiliarity, the district's log factor
    by_period: NDArray[np.float32]  # [edges, periods], in seconds
    turn_offsets: NDArray[np.int64]  # [edges + 1]
    turn_to: NDArray[np.int32]  # [turns]
    by_turn: NDArray[np.float32]  # [turns + 1]. The first is for no turn.
    by_place: NDArray[np.float32]  # [4]
    by_hour: NDArray[np.float32]  # [WEEK_HOURS, 2]: the logs of the hour's factor and the weekday's
    by_driver: NDArray[np.float32]  # [users + 1], logs
    is_ferry: NDArray[np.bool_]  # [edges]


def tables_of(roads: Factors, factors: Params) -> Tables:
    """Arrange a fitted model for `time_routes`."""
    network, logs = roads.network, roads.by_group(np.asarray(factors["logs"]))
    road, road_class, district = network.original, network.road_class, roads.district
    by_period = logs["fleet"] + sum(
        logs[name][key, None] + logs[f"{name} and period"].reshape(-1, PERIOD_COUNT)[key]
        for name, key in (("class", road_class), ("district", district), ("road", road))
    )
    seen_s = roads.by_group(np.asarray(factors["seen_s"]))["road"][road]
    columns = [
        roads.base_s,
        network.length_m,
        1 / (1 + seen_s / roads.base_s / 3),
        logs["district"][district],
    ]
    weekday, hour = np.divmod(np.arange(WEEK_HOURS), 24)
    return Tables(
        np.stack(columns, 1).astype(np.float32),
        (roads.base_s[:, None] * np.exp(by_period)).astype(np.float32),
        network.turns.offsets,
        network.turns.to_edge,
        np.exp(logs["turn"] + logs["angle"][roads.angle]),
        np.exp(logs["place in trip"]),
        np.stack([logs["hour"][24 * (weekday >= 5) + hour], logs["weekday"][weekday]], 1),
        logs["driver"],
        network.is_ferry,
    )


def layers_of(layers: Params) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A quantile network as two matrices: its inputs' scaling and hidden weights, and its output's."""
    scaling, weights = layers["scaling"], layers["weights"]
    first = np.vstack([*(scaling[name] for name in ("low", "high", "mean", "spread")), weights["hidden"].T])
    return np.ascontiguousarray(first, float), np.vstack([weights["out"], weights["bias"]]).astype(float)


@kernel
def time_routes(
    tables: Tables,
    layers: tuple[NDArray[np.float64], NDArray[np.float64]],
    routes: tuple[NDArray[np.int64], NDArray[np.int32], NDArray[np.float64]],
    about: NDArray[np.float64],
    speed: NDArray[np.float64],
    midway: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The median seconds of each step, and each route's three quantiles. Ferries count as no time.

    `about` has a row for each route, or one for all: the user, the hour of the week, and whether the vehicle
    is moving. An hour's fraction is the weight of the next. `speed` has a factor for each step. With
    `midway`, the routes are parts of longer trips, and the steps get their expected times.
    """
    roads, by_period, turn_offsets, turn_to, by_turn, by_place, by_hour, by_driver, is_ferry = tables
    offsets, edges, driven = routes
    step_s, quantiles_s = np.zeros(len(edges)), np.zeros((len(offsets) - 1, 3))
    usual_s, features, ratios = np.zeros(len(edges)), np.zeros(_FEATURES), np.ones(3)
    for route in range(len(offsets) - 1):
        first, last, row = offsets[route], offsets[route + 1] - 1, min(route, len(about) - 1)
        driver, earlier, moving = by_driver[int(about[row, 0]) + 1], int(about[row, 1]), about[row, 2]
        later = about[row, 1] - earlier
        for turned in range(1 + (later > 0)):
            week_hour, weight = (earlier + turned) % WEEK_HOURS, later if turned else 1 - later
            shared = np.exp(by_hour[week_hour, 0] + by_hour[week_hour, 1] + driver)
            total_s = base_s = length_m = count = unfamiliar_s = 1e-3
            for step in range(first, last + 1):
                edge, share, turn = edges[step], driven[step], 0
                for onward in range(turn_offsets[edge], turn_offsets[edge + 1]):
                    if step < last and turn_to[onward] == edges[step + 1]:
                        turn = onward + 1
                place = (
                    0 if midway else _STARTING * (step == first and not moving) + _STOPPING * (step == last)
                )
                seconds = (
                    share * shared * by_period[edge, _PERIOD[week_hour]] * by_turn[turn] * by_place[place]
                )
                usual_s[step] = 0.0 if is_ferry[edge] else seconds / speed[step]
                total_s += seconds
                base_s += share * roads[edge, 0]
                length_m += share * roads[edge, 1]
                count += share
                unfamiliar_s += seconds * roads[edge, 2]
            if not midway:
                clock = 2 * np.pi * (week_hour % 24) / 24
                features[0], features[1] = np.log(total_s), np.log(base_s / total_s)
                features[2], features[3] = np.log(length_m / total_s), np.log(count / total_s)
                features[4], features[5], features[6] = unfamiliar_s / total_s, np.sin(clock), np.cos(clock)
                features[7], features[8], features[9] = week_hour >= 5 * 24, moving, by_hour[week_hour, 0]
                features[10], features[11], features[12] = (
                    driver,
                    roads[edges[first], 3],
                    roads[edges[last], 3],
                )
                _quantile_ratios(layers[0], layers[1], features, ratios)
            for step in range(first, last + 1):
                step_s[step] += weight * ratios[1] * usual_s[step]
                for quantile in range(3):
                    quantiles_s[route, quantile] += weight * ratios[quantile] * usual_s[step]
    return step_s, quantiles_s


@kernel
def _quantile_ratios(
    first: NDArray[np.float64],
    out: NDArray[np.float64],
    features: NDArray[np.float64],
    ratios: NDArray[np.float64],
) -> None:
    """Each quantile over the steps' sum. The features are scaled in place."""
    below, median, above = out[-1, 0], out[-1, 1], out[-1, 2]
    for unit in range(len(out) - 1):
        if unit < _FEATURES:
            value = (min(max(features[unit], first[0, unit]), first[1, unit]) - first[2, unit]) / first[
                3, unit
            ]
            features[unit] = value
        else:
            value = 0.0
            for column in range(_FEATURES):
                value += features[column] * first[4 + unit - _FEATURES, column]
            value = np.tanh(value)
        below += value * out[unit, 0]
        median += value * out[unit, 1]
        above += value * out[unit, 2]
    ratios[0], ratios[1], ratios[2] = (
        np.exp(median - np.exp(below)),
        np.exp(median),
        np.exp(median + np.exp(above)),
    )
