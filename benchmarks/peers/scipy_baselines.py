"""What a competent user would write with SciPy alone. Usage: python scipy_baselines.py {taper,cycles}"""

import argparse
import json
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from reference import olsson, shen_ray

ZONES, S_LIMIT = 8, 0.7760177
TAIL_SCALE = np.array([1.0, 1000.0, 1.0])  # the sizes of s, x and z at the tail end
H1 = 3  # the swimming protozoa of tank 1 peak once in each cycle


def taper() -> dict[str, float]:
    """Least mean kLa by SLSQP. The tail end's s, x and z are unknowns, tied down by closing the recycle."""
    plant = olsson.Parameters(**olsson.TAPERED_AERATION)

    @cache
    def profile(*unknowns: float) -> np.ndarray:
        return olsson.basin(TAIL_SCALE * unknowns[ZONES:], (1,), unknowns[:ZONES], plant, points=21)

    tail = np.array([1.0, 1500.0, 1.0])
    result = minimize(
        lambda v: v[:ZONES].mean(),
        np.r_[np.full(ZONES, 5.0), tail / TAIL_SCALE],
        method="SLSQP",
        bounds=[(0, 10)] * ZONES + [(0, S_LIMIT), (0.1, None), (0, None)],
        constraints=[
            {"type": "eq", "fun": lambda v: profile(*v)[-1, :3] / TAIL_SCALE - v[ZONES:]},
            {"type": "ineq", "fun": lambda v: profile(*v)[1:, 3]},
        ],
        options={"ftol": 1e-8, "eps": 1e-6, "maxiter": 300},
    )
    if not result.success:
        raise RuntimeError(result.message)
    return {"objective": result.fun}


def settle(f: Callable[[float, np.ndarray], np.ndarray], y: np.ndarray) -> tuple[float, np.ndarray]:
    """Integrate until the mean S2 of two successive cycles agrees to 1e-6; return it and the last state."""

    def with_integral(t: float, y: np.ndarray) -> np.ndarray:
        return np.append(f(t, y[:10]), y[shen_ray.S2])

    def peak(t: float, y: np.ndarray) -> float:
        return f(t, y[:10])[H1]

    peak.direction = -1
    peak.terminal = 4
    for _ in range(500):
        run = solve_ivp(
            with_integral, (0, 1000), np.append(y, 0), "LSODA", events=peak, rtol=1e-8, atol=1e-10
        )
        means = np.diff(run.y_events[0][:, 10]) / np.diff(run.t_events[0])
        y = run.y[:10, -1]
        if abs(means[-1] - means[-2]) < 1e-6 * means[-1]:
            return means[-1], y
    raise RuntimeError("the mean did not settle")


def cycles() -> dict[str, float]:
    """50 limit cycles of the predator-prey plant, each started from the one before."""
    y, means = shen_ray.SEED, []
    for D1 in np.linspace(0.28, 0.60, 50):
        mean, y = settle(shen_ray.rhs(D1=D1), y)
        means.append(mean)
    return {f"S2_{i}": means[i] for i in (0, 24, 49)}


def main() -> None:
    tasks = {"taper": taper, "cycles": cycles}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    task = tasks[parser.parse_args().task]
    start = perf_counter()
    answer = task()
    print(json.dumps({"seconds": perf_counter() - start, "answer": answer}))


if __name__ == "__main__":
    main()
