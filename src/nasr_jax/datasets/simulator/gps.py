"""Noisy GPS fixes along simulated trips."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.simulator.simulation import Simulation
from nasr_jax.errors import InputError
from nasr_jax.roads import ragged
from nasr_jax.roads.positions import locations_of

_WAIT_S = (10.0, 90.0)
# The share of its edge at which a vehicle waits.
_STOP_LINE = 0.9


class SimulatedFixes(NamedTuple):
    """Fixes by trip, then time. The true route of a fix is `simulation.dataset.trips.route(trip)`."""

    trip: NDArray[np.int32]
    time: NDArray[np.float64]  # Unix seconds
    lon: NDArray[np.float64]
    lat: NDArray[np.float64]


def emit_fixes(
    simulation: Simulation,
    *,
    interval_s: float = 15.0,
    noise_m: float = 8.0,
    seed: int = 0,
    correlation_s: float = 0.0,
    stop_share: float = 0.0,
) -> SimulatedFixes:
    """A fix at departure, at every interval and on arrival, with normal noise east and north.

    Args:
        simulation: The trips.
        interval_s: The time between fixes.
        noise_m: The noise's standard deviation in each direction.
        seed: The same seed gives the same stops and noise.
        correlation_s: The time in which the noise's correlation falls by e. With 0 it is independent.
        stop_share: The share of edges on which the vehicle waits, near their end, for 10 to 90 s.
    """
    if not (0 < interval_s < math.inf and 0 <= noise_m < math.inf):
        raise InputError(
            f"Fixes every {interval_s} s with {noise_m} m of noise are impossible. "
            "Pass a positive interval_s, and a noise_m of 0 or more."
        )
    if not (correlation_s >= 0 and 0 <= stop_share <= 1):
        raise InputError("Pass a correlation_s of 0 or more, and a stop_share from 0 to 1.")
    network, trips = simulation.dataset.network, simulation.dataset.trips
    rng, step_s = np.random.default_rng(seed), simulation.step_s
    chance, length = rng.spawn(1)[0].random((2, len(step_s)))
    wait_s = np.where(chance < stop_share, np.interp(length, (0, 1), _WAIT_S), 0.0)
    # One clock runs through all the trips, laid end to end.
    clock_s = np.concatenate([[0], np.cumsum(step_s + wait_s)])
    start_s, duration_s = clock_s[trips.offsets[:-1]], np.diff(clock_s[trips.offsets])
    offsets = ragged.offsets_of(np.ceil(duration_s / interval_s).astype(np.int64) + 1)
    trip = ragged.owners(offsets)
    elapsed_s = np.minimum(interval_s * (np.arange(len(trip)) - offsets[trip]), duration_s[trip])
    now_s = start_s[trip] + elapsed_s
    step = np.minimum(np.searchsorted(clock_s, now_s, "right"), trips.offsets[trip + 1]) - 1
    on_edge_s = now_s - clock_s[step]
    waited_s = np.clip(on_edge_s - _STOP_LINE * step_s[step], 0, wait_s[step])
    share = np.clip((on_edge_s - waited_s) / step_s[step], 0, 1)
    xy = network.plane.project(*locations_of(network, trips.edges[step], share).T)
    noise = rng.normal(0, noise_m, xy.shape)
    xy += _correlated(noise, math.exp(-interval_s / correlation_s)) if correlation_s else noise
    return SimulatedFixes(
        trip, elapsed_s + trips.departure[trip].astype(np.float64), *network.plane.unproject(xy)
    )


def _correlated(noise: NDArray[np.float64], kept: float) -> NDArray[np.float64]:
    """Noise of the same spread, in which each row keeps this share of the one before."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([math.sqrt(1 - kept**2)], [1, -kept], noise, axis=0, zi=kept * noise[:1])[0])
