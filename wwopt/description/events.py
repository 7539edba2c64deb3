"""Finds the sudden changes in formulas of time, which a mesh or an integrator could step over."""

from collections.abc import Callable

import numpy as np

Signal = Callable[[np.ndarray], np.ndarray]
_SAMPLES, _MOST_SAMPLES = 256, 2_000_000
"""In each window, and in all."""


def sudden_times(signal: Signal, end: float, window: float) -> np.ndarray:
    """The times up to `end` at which a signal jumps, has a kink, or turns within a `window`."""
    times = np.linspace(0, end, int(min(_SAMPLES * end / window, _MOST_SAMPLES)) + 3)
    values = np.nan_to_num(signal(times) + np.zeros_like(times))
    bend = np.abs(np.diff(values, 2)) * (window / times[1]) ** 2
    sharp = bend > 2 * np.ptp(values) + 1e-6 * np.abs(values).max()
    first, last = np.flatnonzero(np.diff(np.concatenate([[0], sharp, [0]]))).reshape(-1, 2).T
    narrow = last - first <= 2
    # A turn gets a few marks along it, and a jump one where it is, by bisection.
    turns = np.linspace(times[first[~narrow]], times[last[~narrow] + 1], 7).ravel()
    before, after = times[first[narrow]], times[last[narrow] + 1]
    for _ in range(45 if narrow.any() else 0):
        middle = (before + after) / 2
        earlier = np.abs(signal(middle) - signal(before)) > np.abs(signal(after) - signal(middle))
        before, after = np.where(earlier, before, middle), np.where(earlier, middle, after)
    return np.concatenate([turns, after])
