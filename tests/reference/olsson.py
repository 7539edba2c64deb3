"""Olsson (1976): basic kinetics with inerts and optional oxygen, in mg/l and hours.

The states are substrate s, living biomass x, inerts z and dissolved oxygen c. Oxygen is modelled only
when `kla` is given. The defaults are those of `tanks_in_series` and `plug_flow`; pass `**STEP_FEED` or
`**TAPERED_AERATION` for the plants that differ.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import fsolve

STEP_FEED = {"Y_z": 0.25}
TAPERED_AERATION = {"r": 0.32, "K_x": 200.0, "Y_z": 0.25}


@dataclass(frozen=True)
class Parameters:
    theta: float = 4.0
    r: float = 0.25
    gamma: float = 4.0
    s_i: float = 200.0
    mu_max: float = 0.2
    K_x: float = 80.0
    d_x: float = 0.005
    Y_x: float = 0.5
    k_dis: float = 0.0005
    Y_z: float = 1.0
    kappa: float = 1.0
    k_2: float = 0.25
    c_os: float = 10.0
    c_oi: float = 0.5

    @property
    def feed(self):
        return np.array([self.s_i, 0.0, 0.0, self.c_oi])

    @property
    def thickening(self):
        """The return sludge over the tail end, state by state."""
        return np.array([1.0, self.gamma, self.gamma, 0.0])

    @property
    def eta(self):
        return 1 + self.r - self.r * self.gamma


def reactions(s, x, z, c, kla, p):
    """The net production of s, x, z and c."""
    growth = p.mu_max * s / (p.K_x + abs(s)) * x  # abs: no pole if a trial step makes s negative
    decay, dissolution = p.d_x * x, p.k_dis * x * z
    oxygen = 0.0 * c
    if kla is not None:
        growth = growth * (1 - np.exp(-p.kappa * c))
        oxygen = kla * (p.c_os - c) - (1 - p.Y_x) / p.Y_x * growth - p.k_2 * decay
    return dissolution - growth / p.Y_x, growth - decay, p.Y_z * decay - dissolution, oxygen


def tanks(alphas=4, kla=None, **params):
    """The state that equal tanks in series settle to after seeding.

    `alphas` is the share of the feed that each tank takes, or the number of tanks if the first takes it all.
    `kla` is one value, or one for each tank.
    """
    p = Parameters(**params)
    alphas = np.eye(alphas)[0] if np.ndim(alphas) == 0 else np.asarray(alphas, float)
    kla = None if kla is None else np.asarray(kla, float)
    n = len(alphas)
    q = p.r + np.cumsum(alphas)
    feed = np.outer(alphas, p.feed).ravel() * n / p.theta
    flows = np.kron(np.diag(q[:-1], -1) - np.diag(q), np.eye(4))
    flows[:4, -4:] += p.r * np.diag(p.thickening)
    flows *= n / p.theta

    def produced(y):
        return np.array(reactions(*y.reshape(n, 4).T, kla, p)).T

    def rate(y, t=0.0):
        return feed + flows @ y + produced(y).ravel()

    def jacobian(y, t=0.0):
        blocks = np.zeros((n, 4, n, 4))
        base, each = produced(y), np.arange(n)
        for j, step in enumerate(1e-7 * np.eye(4)):
            blocks[each, :, each, j] = (produced(y + np.tile(step, n)) - base) / 1e-7
        return flows + blocks.reshape(4 * n, 4 * n)

    seed = np.tile([p.s_i, p.s_i, 0.0, p.c_oi], n)
    *_, before, y = odeint(rate, seed, [0, 1e7, 1e8], Dfun=jacobian, rtol=1e-6, atol=1e-9, mxstep=20_000)
    if not np.allclose(before, y, rtol=1e-4, atol=1e-6):
        raise RuntimeError(f"the tanks did not settle: {p}")
    y = fsolve(rate, y, fprime=jacobian, xtol=1e-12, full_output=True)[0]
    s, x, _, _ = y.reshape(n, 4).T
    if x[-1] < 1e-8:
        return _washout(p)
    return _outputs(s[-1], x[-1], s.mean(), x.mean())


def basin(tail, alphas, kla, p, points=2):
    """One trip along the basin, given the s, x and z at the tail end that the return sludge is made from.

    The rows are `points` positions in each stretch of constant flow and aeration. The columns are s, x, z, c
    and the integrals of s and x from the inlet.
    """

    def slope(y, position, hours, aeration):
        s, x, z, c, _, _ = y.tolist()
        ds, dx, dz, dc = reactions(s, x, z, c, aeration, p)
        return hours * ds, hours * dx, hours * dz, hours * dc, s, x

    zones = [None] if kla is None else np.atleast_1d(kla).tolist()
    parts = len(alphas) * len(zones)
    edges = sorted({*range(0, parts + 1, len(zones)), *range(0, parts + 1, len(alphas))})
    y, q, rows = np.r_[p.thickening[:3] * tail, 0.0, 0.0, 0.0], p.r, []
    for start, end in pairwise(edges):
        if start % len(zones) == 0:
            alpha = float(alphas[start // len(zones)])
            y[:4] = (q * y[:4] + alpha * p.feed) / (q + alpha)
            q += alpha
        positions = np.linspace(start, end, points) / parts
        args = (p.theta / q, zones[start // len(alphas)])
        rows.append(odeint(slope, y, positions, args, rtol=1e-11, atol=1e-13, mxstep=20_000))
        y = rows[-1][-1].copy()
    return np.vstack(rows)


def plug_flow(alphas=(1,), kla=None, **params):
    """The steady state of equal plug-flow passes, each taking its share `alphas` of the feed at its head.

    `kla` is one value, or one for each equal zone of the whole basin.
    """
    p = Parameters(**params)
    trace = 1e-6
    if basin([p.s_i, trace, 0.0], alphas, kla, p)[-1, 1] <= trace:
        return _washout(p)

    def tail(unknowns):
        s, log_x, z = unknowns
        return [s, np.exp(log_x), z]

    def mismatch(unknowns):
        s, x, z = tail(unknowns)
        s_end, x_end, z_end = basin([s, x, z], alphas, kla, p)[-1, :3]
        return [(s_end - s) / p.s_i, np.log(x_end / x), (z_end - z) / p.s_i]

    # Start from the biomass that the whole feed would support, after a few trips round the recycle.
    start = [0.0, p.Y_x * p.s_i / (p.eta + p.d_x * p.theta), 0.0]
    for _ in range(3):
        start = basin(start, alphas, kla, p)[-1, :3]
    guess = [start[0], np.log(start[1]), start[2]]
    scale = [1 / p.s_i, 1.0, 1 / p.s_i]
    found, info, _, _ = fsolve(
        mismatch, guess, xtol=1e-10, epsfcn=1e-12, diag=scale, factor=0.1, full_output=True
    )
    if not np.abs(info["fvec"]).max() < 1e-8:
        raise RuntimeError(f"the recycle did not close: {p}")
    s, x, _, _, s_mean, x_mean = basin(tail(found), alphas, kla, p)[-1]
    return _outputs(s, x, s_mean, x_mean)


def _outputs(s_out, x_out, s_mean, x_mean):
    return {"s_out": float(s_out), "x_out": float(x_out), "s_mean": float(s_mean), "x_mean": float(x_mean)}


def _washout(p):
    return _outputs(p.s_i, 0.0, p.s_i, 0.0)
