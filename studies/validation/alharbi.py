"""Alharbi, Nelson, Worthy and Sidhu (2014), in the paper's dimensionless variables."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
from numpy.polynomial import polynomial

import wwopt
from wwopt import Plant

from .checks import Check, notation, number, points

TIMES = "0.05:1000:40:log"
FITTED = "A fit, not a check: the yield from disintegrated inerts is not printed, and was chosen to match."


def checks() -> Iterator[Check]:
    plant = wwopt.load("sludge_disintegration")
    for part in (scales, asymptotics, transition, diagrams):
        yield from part(plant)


def scales(plant: Plant) -> Iterator[Check]:
    yield number("eq 25, target", "77.071", plant.parameters["target"], 5e-4)
    real, substrate = wwopt.load("sludge_disintegration_dimensional"), {"S_out": "reactor.S"}
    scale = (
        real.replace(outputs=substrate).solve()["S_out"] / plant.replace(outputs=substrate).solve()["S_out"]
    )
    yield number("appendix A, scale of S (mg/l)", "10360", scale)
    solids = real.parameters["Xs0"] / plant.parameters["Xs0"]
    feed = solids * _critical(plant.set(D=0, R=0.7387, Xs0=100), "Xs0", 1000)
    yield Check("appendix A, Xs0 that gives R45 = 0.7387 (mg/l)", "22,59", feed, abs(feed - 22.59) < 0.01)
    yield notation("appendix A, time unit of the rates", "hour, and day for their values", "day")
    yield notation("eq 4, yield in the uptake", "alpha_a", "alpha_g")


def asymptotics(plant: Plant) -> Iterator[Check]:
    plant = plant.set(R=0.8).replace(outputs={f"{c}_out": f"reactor.{c}" for c in ("S", "X_b", "X_i", "X_s")})
    p, found = _symbols(plant), _expansion(plant)
    u = 1 - p.R + p.D
    b0 = p.D * p.y_i * p.Xi0 + u * (p.a_gh * p.Xs0 + p.S0)
    a0 = ((1 - p.k_d) * b0 - p.k_d * u) / (p.k_d * (1 - p.k_d) * (u * p.E - p.D * p.y_i * p.f_i))
    a1 = found["X_i_out"][1]  # the paper gives no formula for it
    s1, xs1 = u / (1 - p.k_d) ** 2, p.Xs0 / p.k_h
    for name, formula, computed in (
        ("eq 26, 1/tau term of S", s1, found["S_out"][1]),
        ("eq 27, 32 and 33, a0", a0, found["X_b_out"][1]),
        ("eq 28, limit of X_i", (p.Xi0 + p.f_i * p.k_d * a0) / u, found["X_i_out"][0]),
        ("eq 29, 1/tau term of X_s", xs1, found["X_s_out"][1]),
        ("eq 30, 1/tau term of COD", s1 + p.a_gh * xs1, found["COD"][1]),
        ("eq 31, 1/tau term of VSS", a0 + a1 + xs1, found["VSS"][1]),
    ):
        yield number(name, f"{formula:.8g}", computed, 2e-6 * formula)
    terms = [_expansion(plant.set(gamma_i=rate))["X_i_out"][1] for rate in (0.1, 1, 10)]
    listed = ", ".join(f"{term:.2f}" for term in terms)
    yield Check("section 3.2, a1 at gamma_i = 0.1, 1, 10", "all equal", listed, np.ptp(terms) < 1e-3)


def transition(plant: Plant) -> Iterator[Check]:
    p, without = _symbols(plant), _critical(plant.set(D=0), "R")
    yield number("section 4.1, R45 at D = 0", "0.7387", without, 5e-5)
    yield number("section 4.2, R45 at D = 0.1", "0.8385", _critical(plant, "R"), 5e-5, FITTED)
    yield number("eq 12 for eq 21, R45 at D = 0.1", "0.8385", _critical(plant.set(y_i=p.a_gsdu), "R"), 5e-5)
    spread = np.ptp([_critical(plant.set(V=v, gamma=g), "R") for v, g in product((0.1, 10), repeat=2)])
    yield number("section 4.2, spread of R45 over V and gamma from 0.1 to 10", "0", spread, 1e-7)

    r2 = 1 - _load(p) / ((1 - p.k_d) * p.E * p.target)
    d2 = _load(p) / (p.target * (1 - p.k_d) * (p.E - p.y_i * p.f_i))
    recycles = np.linspace(0.75, 1, 6)
    line = np.array([_critical_d(plant.set(R=r)) for r in recycles])
    yield number("section 4.2, formula for R2", f"{r2:.8f}", without, 1e-7)
    yield number("section 4.2, formula for D2", f"{d2:.8f}", line[-1], 1e-7)
    yield number("figure 6, departure from a straight line", "0", np.abs(np.diff(line, 2)).max(), 1e-7)
    others = [
        plant,
        plant.set(R=0.8, alpha=0.6, f_s=0.5),
        plant.set(R=0.95, k_d=0.2, S0=4, a_gsdu=0.3, Xi0=30),
    ]
    gap = max(abs(max(np.roots(_quadratic(other))) - _critical_d(other)) for other in others)
    yield number("eq 34, root less the critical D, three parameter sets", "0", gap, 1e-7)
    low, high = (b * b - 4 * a * c for a, b, c in (_quadratic(plant.set(R=r)) for r in (0, 1)))
    name = "section 4.2, discriminant of eq 34 at R = 0 and 1"
    yield Check(name, "nearly equal", f"{low:.1f}, {high:.1f}", abs(high / low - 1) < 0.02)


def diagrams(plant: Plant) -> Iterator[Check]:
    target = plant.parameters["target"]
    changes = _changes_of_diagram(plant)
    found = f"{len(changes) + 1}, changing at R = {', '.join(f'{r:.3f}' for r in changes)}"
    yield Check("section 4.1, kinds of response diagram", "5", found, len(changes) == 4)
    least = points(plant.set(D=0, R=0.8).sweep("tau", TIMES)).VSS.min()
    yield Check("figure 3, least VSS", "above the target", least, least > target)

    # VSS by tau (rows) and gamma (columns), for each R.
    axes: dict[str, str | list[float]] = {"tau": TIMES, "gamma": [0, 0.1, 0.35, 1, 10]}
    curves = {
        r: points(plant.set(R=r).map(axes, workers=1)).pivot(index="tau", columns="gamma", values="VSS")
        for r in (0.6, 0.8, 0.9)
    }
    least = curves[0.6][0].min()
    yield Check("figure 4, least VSS at R = 0.6, gamma = 0", "above the target", least, least > target)
    least = curves[0.9].to_numpy().min()
    yield Check("figure 5, least VSS at any gamma", "above the target", least, least > target)
    slow, fast = (points(plant.set(gamma=g).sweep("tau", [1, 10, 100])).VSS for g in (1, 10))
    gaps = list(100 * (slow / fast - 1))
    yield Check(
        "figure 5, VSS at gamma = 1 over 10, tau = 1, 10, 100",
        "no visible gap",
        ", ".join(f"{gap:.2g} %" for gap in gaps),
        abs(gaps[-1]) < 1,
        note="Only at long residence times; judged by a gap under 1 % at the last.",
    )
    rise = max(np.diff(curve).max() for curve in curves.values())
    yield Check("section 5, largest change of VSS as gamma rises", "negative", rise, rise < 0)


def _changes_of_diagram(plant: Plant) -> list[float]:
    """The R at which the crossings of the target change in number or in branch, at D = 0.

    There (1 - R) VSS depends on tau / (1 - R) alone, so the curve for R = 0 serves for every R.
    """
    sweep = plant.set(D=0, R=0).sweep("tau", "0.01:1e6:600:log")
    (washout,) = sweep.bifurcations
    curve = points(sweep).set_index("tau").VSS
    curve.loc[washout["value"]] = washout["outputs"]["VSS"]
    curve, target = curve.sort_index(), plant.parameters["target"]
    living = curve.index[:-1] >= washout["value"]
    kinds = [(r, list(living[np.diff((curve > (1 - r) * target).to_numpy())])) for r in np.arange(0, 1, 2e-4)]
    return [r for (_, before), (r, after) in pairwise(kinds) if before != after]


def _limit(at: Callable[[float], float]) -> float:
    """The limit as tau grows without bound, extrapolated in 1 / tau."""
    return 2 * at(2e6) - at(1e6)


def _critical(plant: Plant, name: str, most: float = 1) -> float:
    """The input at which the limit of VSS meets the target."""
    held = plant.replace(targets=[{"hold": "VSS", "at": "target", "by": name, "max": most}])
    return _limit(lambda tau: held.set(tau=tau).solve().held[name])


def _critical_d(plant: Plant) -> float:
    return _limit(lambda tau: plant.set(tau=tau).optimize("critical_D", workers=1).decisions["D"])


def _expansion(plant: Plant) -> dict[str, np.ndarray]:
    """Each output's series in 1 / tau."""
    table = points(plant.sweep("tau", "1e4:8e4:4:log"))
    names = ("S_out", "X_b_out", "X_i_out", "X_s_out", "COD", "VSS")
    return {name: polynomial.polyfit(1 / table.tau, table[name], 3) for name in names}


def _symbols(plant: Plant) -> SimpleNamespace:
    """The parameters for the paper's formulas, in which y_i is alpha * alpha_gSDU."""
    values = plant.parameters
    return SimpleNamespace(**values, f_i=1 - values["f_s"], E=1 - values["f_s"] * values["a_gs"])


def _load(p: SimpleNamespace) -> float:
    """The group that recurs in eq 34 and in the formulas for R2 and D2."""
    return (1 - p.k_d) * (p.E * p.Xi0 + (p.a_gh * p.Xs0 + p.S0) * p.f_i) - p.f_i * p.k_d


def _quadratic(plant: Plant) -> tuple[float, float, float]:
    """The coefficients of eq 34."""
    p = _symbols(plant)
    limit, lost = p.target * (1 - p.k_d), 1 - p.R
    return (
        -limit * (p.E - p.y_i * p.f_i),
        _load(p) - limit * lost * (2 * p.E - p.y_i * p.f_i),
        lost * (_load(p) - limit * lost * p.E),
    )
