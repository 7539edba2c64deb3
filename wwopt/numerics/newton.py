"""Roots of compiled equations: Newton's method nearby, and pseudo-time steps from afar."""

from collections.abc import Callable

import numpy as np

from wwopt.numerics.sparse import Sparse
from wwopt.numerics.system import System

Linearise = Callable[[np.ndarray], tuple[np.ndarray, Sparse]]
_MOST_STEPS = 600


def newton(
    linearise: Linearise,
    x: np.ndarray,
    scale: np.ndarray,
    *,
    tolerance: float = 1e-9,
    iterations: int = 12,
    least: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, int] | None:
    """A root and the number of iterations, or None. No step from `x` goes below `least(x)`."""
    previous = np.inf
    for iteration in range(1, iterations + 1):
        residual, jacobian = linearise(x)
        try:
            step = -jacobian.solver(scale)(residual)
        except np.linalg.LinAlgError:
            return None
        size = np.max(np.abs(step) / (np.abs(x) + 1e-3 * scale))
        if not size < 1e12:
            return None
        floor = least(x) if least else -np.inf
        x, clipped = np.maximum(x + step, floor), np.any(x + step < floor)
        # Steps that have stopped shrinking at this size are rounding noise of an ill-conditioned system.
        if not clipped and (size < tolerance or previous / 2 < size < 1e-7):
            return x, iteration
        previous = size
    return None


def keeping_sign(scale: np.ndarray, positive: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Lets a state cross zero only by small steps, so none leaps a pole, and a `positive` one not at all."""
    slack = np.where(positive, 1e-13, 1e-5) * scale
    return lambda x: np.where(positive, 0.0, np.minimum(0.05 * x, 4 * x)) - slack


def settle(system: System, x: np.ndarray, p: np.ndarray, positive: np.ndarray) -> np.ndarray | None:
    """A point close to a steady state, by implicit Euler steps that grow as fast as they converge.

    A step that is too long for a growing organism would turn it negative. Refusing that keeps the
    path away from a washout that the organism could invade.
    """
    rates, jacobian = system.linearise(x, p)
    # Rounding errors must not bring to life an organism that is neither present nor fed.
    extinct = positive & ~np.isin(system.kinds, system.kinds[(x != 0) | (rates != 0)])
    turnover = np.abs(jacobian.values[jacobian.rows == jacobian.columns])
    turnover = turnover[np.isfinite(turnover) & (turnover > 0)]
    step = first = 1 / np.median(turnover) if len(turnover) else 1.0
    for _ in range(_MOST_STEPS):
        scale = system.scale(x)

        def implicit(y: np.ndarray, start: np.ndarray = x, step: float = step) -> tuple[np.ndarray, Sparse]:
            rates, jacobian = system.linearise(y, p)
            return rates - system.mass * (y - start) / step, jacobian.plus_diagonal(-system.mass / step)

        found = newton(implicit, x, scale, tolerance=3e-2, iterations=8, least=keeping_sign(scale, positive))
        if found is None or np.any((found[0] < -1e-19 * scale)[positive & ~extinct]):
            if (step := step / 4) < 1e-9 * first:
                return None
            continue
        moved = np.max(np.abs(found[0] - x) / (np.abs(x) + 1e-3 * scale))
        # An organism that starves on the way keeps a trace, from which it can come back.
        x = np.where(positive, np.maximum(found[0], 1e-14 * scale.max()) * ~extinct, found[0])
        if step > 1e7 * first and moved < 1e-4:
            return x
        if np.max(np.abs(x)) > 1e15:
            return None
        step = min(step * (10, 10, 5, 3, 2, 1.5, 1, 1, 1)[found[1]], 1e20 * first)
    return None
