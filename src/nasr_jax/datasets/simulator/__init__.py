"""A simulated city and its drivers: data that needs no download, and ground truth for tests."""

from nasr_jax.datasets.simulator.demand import Move
from nasr_jax.datasets.simulator.gps import SimulatedFixes, emit_fixes
from nasr_jax.datasets.simulator.settings import CitySettings
from nasr_jax.datasets.simulator.simulation import Simulation, simulate

__all__ = ["CitySettings", "Move", "SimulatedFixes", "Simulation", "emit_fixes", "simulate"]
