"""Positions of a vehicle that drives one of the town's trips."""

import numpy as np

from nasr_jax.live.following import follow_vehicles
from nasr_jax.live.positions import Limits, add_positions, read_positions

START_S = 1_717_142_400


def long_route(dataset, rank=0):
    return dataset.trips.route((-dataset.trips.sizes).argsort()[rank])


def drive(network, edges, user="new driver", start_s=START_S, m_per_s=8.0):
    """A position every five seconds."""
    line = network.shape_of(edges)
    reached_s = np.append(0, np.hypot(*np.diff(network.plane.project(*line.T), axis=0).T).cumsum()) / m_per_s
    times_s = np.arange(0, reached_s[-1] + 5, 5)
    lon, lat = (np.interp(times_s, reached_s, axis).tolist() for axis in line.T)
    return [
        {"user": user, "lat": lat[at], "lon": lon[at], "time": start_s + 5 * at} for at in range(len(times_s))
    ]


def tell(today, positions):
    """Report positions, and do what a server then does in the background."""
    (added,) = add_positions(today.store, [read_positions(positions, "UTC")], Limits())
    follow_vehicles(today)
    today.remember()
    return added
