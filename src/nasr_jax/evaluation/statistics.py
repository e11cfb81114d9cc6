"""Means, intervals and tests in which each length class weighs the same, however many queries it has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

FEWEST_TRIPS = 30
"""A class with fewer is left out. If no class has so many, all the trips count as one class."""

_RESAMPLES = 2_000


class PairedTest(NamedTuple):
    """A two-sided t-test of two routers on the same queries."""

    difference: float
    p_value: float | None
    """None for a single query, from which no spread can be told."""


def balanced_mean(values: NDArray[Any], classes: NDArray[Any]) -> float:
    """The mean of the means of the classes that have `FEWEST_TRIPS`."""
    return float(np.mean([part.mean() for part in _by_class(values, classes)]))


def bootstrap_interval(values: NDArray[Any], classes: NDArray[Any]) -> tuple[float, float]:
    """The 95% percentile interval of `balanced_mean`, resampling queries within each class."""
    rng = np.random.default_rng(0)
    means = [
        [part[rng.integers(len(part), size=len(part))].mean() for _ in range(_RESAMPLES)]
        for part in _by_class(values, classes)
    ]
    low, high = np.quantile(np.mean(means, axis=0), [0.025, 0.975])
    return float(low), float(high)


def paired_test(first: NDArray[Any], second: NDArray[Any], classes: NDArray[Any]) -> PairedTest:
    """Test `balanced_mean(first - second)` against 0. With one class this is the usual paired t-test."""
    parts = _by_class(first - second, classes)
    difference, sizes = balanced_mean(first - second, classes), np.array([len(part) for part in parts])
    if sizes.min() < 2:
        return PairedTest(difference, None)
    variances = np.array([part.var(ddof=1) for part in parts]) / sizes / len(parts) ** 2
    if not variances.any():
        return PairedTest(difference, float(difference == 0))
    # Welch and Satterthwaite's degrees of freedom for a sum of variances.
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
    return PairedTest(difference, float(2 * stdtr(freedom, -abs(difference) / np.sqrt(variances.sum()))))


def large_enough_classes(classes: NDArray[Any]) -> list[int]:
    """The classes that have at least `FEWEST_TRIPS`."""
    labels, counts = np.unique(classes, return_counts=True)
    return [int(label) for label in labels[counts >= FEWEST_TRIPS]]


def _by_class(values: NDArray[Any], classes: NDArray[Any]) -> list[NDArray[Any]]:
    return [values[classes == label] for label in large_enough_classes(classes)] or [values]
