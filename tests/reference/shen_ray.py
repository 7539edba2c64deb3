"""Shen and Ray (2000): bacteria and protozoa in two tanks with recycle, in mg/l and hours.

The state is S, X, B, H, P of tank 1, then the same of tank 2.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import approx_fprime, fsolve

S2 = 5
SEED = np.tile([10.0, 50.0, 20.0, 10.0, 10.0], 2)
NEAR = 0.02  # how close, relatively, the run must come to an attractor before that is solved for


class LongRun(NamedTuple):
    regime: str  # "steady" or "periodic"
    S2: float
    period: float | None


def _tank(S, X, B, H, P):
    sludge, sewage, grazing = 0.3 * S / (15 + S) * X, 0.5 * S / (10 + S) * B, 0.35 * B / (12 + B)
    return -(sludge + sewage) / 0.5, sludge, sewage - grazing * (H + P) / 0.5, grazing * H, grazing * P


def rhs(D=0.25, D1=0.35, R=0.35, b=1.5, S0=500.0, B0=10.0):
    """The function f(t, y). It is written out in scalars, which is several times faster than arrays."""
    D, D1, R, b, S0, B0 = map(float, (D, D1, R, b, S0, B0))
    q = 1 + R
    through = q / (1 / D - 1 / D1)

    def f(t, y):
        S1, X1, B1, H1, P1, S2, X2, B2, H2, P2 = y.tolist()
        first, second = _tank(S1, X1, B1, H1, P1), _tank(S2, X2, B2, H2, P2)
        return np.array(
            [
                D1 * (S0 + R * S2 - q * S1) + first[0],
                D1 * (0.1 + R * b * X2 - q * X1) + first[1],
                D1 * (B0 + R * B2 - q * B1) + first[2],
                D1 * (0.1 + R * H2 - q * H1) + first[3],
                D1 * (0.1 + R * b * P2 - q * P1) + first[4],
                through * (S1 - S2) + second[0],
                through * (X1 - X2) + second[1],
                through * (B1 - B2) + second[2],
                through * (H1 - H2) + second[3],
                through * (P1 - P2) + second[4],
            ]
        )

    return f


def long_run(**params):
    """What the plant settles to after seeding: the regime, the time average of S2 and the period.

    Near a Hopf point the last digits would take millions of hours. So the run stops once it is close to a
    steady state or a cycle that proves stable, and Newton's method supplies those digits. A run that finds
    neither (it may be quasi-periodic or chaotic) raises RuntimeError.
    """
    f, y = rhs(**params), SEED
    times = np.linspace(0, 500, 10_001)
    for stretch in range(1, 201):
        path = _integrate(f, y, times, 1e-7)
        y = path[-1]
        reach = NEAR * min(stretch, 15)  # a swing that has found no cycle for this long is dying out
        if found := _steady(f, path[len(path) // 2 :], reach) or _cycle(f, times, path):
            return found
    raise RuntimeError(f"neither a steady state nor a cycle was reached: {params}")


def _integrate(f, y, times, tolerance):
    return odeint(f, y, times, tfirst=True, rtol=tolerance, atol=tolerance / 100, mxstep=100_000)


def _distance(path, y):
    return np.max(np.abs(path - y) / (np.abs(y) + 0.1), axis=-1)


def _steady(f, path, reach):
    """The stable steady state that the path stays near, if there is one."""
    y, info, _, _ = fsolve(lambda y: f(0, y), path.mean(axis=0), xtol=1e-12, full_output=True)
    if np.abs(info["fvec"]).max() > 1e-8 or _distance(path, y).max() > reach:
        return None
    stable = np.linalg.eigvals(approx_fprime(y, lambda y: f(0, y), 1e-7)).real.max() < 0
    return LongRun("steady", float(y[S2]), None) if stable else None


def _cycle(f, times, path):
    """The stable cycle that the path ends near, if there is one."""
    y = path[-1]
    gap = _distance(path[::-1], y)
    dips = (gap[1:-1] < gap[:-2]) & (gap[1:-1] <= gap[2:]) & (gap[1:-1] < min(NEAR, 0.2 * gap.max()))
    if not dips.any():
        return None
    period, scale = times[1 + dips.argmax()], np.abs(y) + 0.1
    normal = f(0, y) / scale  # the phase is fixed on all states, since either tank may be at rest
    for _ in range(12):
        starts = [y, *(y + 1e-5 * np.diag(scale))]
        end, *others = (_integrate(f, start, [0, period], 1e-11)[-1] for start in starts)
        monodromy = ((others - end) / scale).T / 1e-5
        matrix = np.block([[monodromy - np.eye(10), (period * f(0, end) / scale)[:, None]], [normal, 0.0]])
        step = np.linalg.solve(matrix, np.r_[(y - end) / scale, 0.0])
        y, period = y + scale * step[:10], period * (1 + step[10])
        if _distance(y, path[-1]) > NEAR or abs(step[10]) > 0.1:
            return None
        if np.abs(step).max() < 1e-6:
            break
    else:
        return None
    multipliers = np.linalg.eigvals(monodromy)
    if np.abs(np.delete(multipliers, np.abs(multipliers - 1).argmin())).max() >= 1:
        return None
    orbit = _integrate(f, y, np.linspace(0, period, 4001), 1e-11)[:-1]
    if _distance(orbit, y).max() < 1e-4:  # the iteration has fallen onto a steady state
        return None
    return LongRun("periodic", float(orbit[:, S2].mean()), float(period))
