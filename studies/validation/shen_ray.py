"""Shen and Ray (2000). Units are mg/l and hours. Its equations do not oscillate where the paper says."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

import wwopt
from wwopt import Plant, Result

from .checks import Check, notation, number, points

REFERENCE = {"D": 0.17, "D1": 0.25, "R": 0.35, "B0": 30, "S0": 260, "b": 1.9}
# Each run's change to the reference, and the R below which the paper finds oscillation better.
TABLE_2: dict[int, tuple[dict[str, float], float]] = {
    1: ({}, 0.41),
    2: ({"D": 0.19}, 0.2),
    3: ({"D": 0.15}, 0.65),
    4: ({"B0": 35}, 0.57),
    5: ({"B0": 25}, 0.2),
    6: ({"b": 2.1}, 0.27),
    7: ({"b": 1.7}, 0.6),
    8: ({"S0": 300}, 0.43),
    9: ({"S0": 220}, 0.35),
}
SHARES = (0.05, 0.95)  # the range of the first tank's share of the volume, D / D1
MOST_R = 0.9  # with b = 2.1, a higher R leaves no sludge to waste
VACUOUS = "For the wrong reason: the plant is steady over a far wider range than the paper says."


def checks() -> Iterator[Check]:
    plant = wwopt.load("predator_prey")
    yield notation("eq 8, recycle of attached protozoa", "R F P2", "R F b P2")
    yield notation("eq 8 and 13, their food", "Z", "B")
    yield notation("figure 2, S0", "200 in the text, 260 in the caption", "260")
    # The shipped plant's own values do oscillate.
    rate, orbit = plant.solve().checks["growth_rate"], plant.periodic().status
    name = "section 4, real part of the leading eigenvalues inside a limit cycle (1/h)"
    yield Check(name, "0", rate, orbit == "periodic" and abs(rate) < 1e-6)
    for part in (figure_2, figure_3, table_2):
        yield from part(plant.set(**REFERENCE))
    for part in (figure_6, regime_maps):
        yield from part(plant.set(B0=40, S0=350, b=1.5))


def figure_2(plant: Plant) -> Iterator[Check]:
    plant = plant.replace(outputs={"swing": "peak(tank1.S) - trough(tank1.S)"})
    for case, variant in (
        ("S0 = 260", plant),
        ("S0 = 200", plant.set(S0=200)),
        ("eq 8 as printed", plant.set(settle_P=0)),
    ):
        # A cycle could surround a stable steady state, so also start far from that.
        late = variant.simulate(10_000, start=dict.fromkeys("SXBHP", 10), skip=9_900)
        steady = variant.solve()
        rests = steady.stable and late["swing"] < 1e-3
        found = f"steady, S2 = {late['S2']:.3f}, growth rate {steady.checks['growth_rate']:.4f}"
        yield Check(f"figure 2, {case}", "limit cycle", found if rests else "limit cycle", not rests)


def figure_3(plant: Plant) -> Iterator[Check]:
    stable = points(plant.set(R=0.4).sweep("D1", "0.26:0.4:15")).stable
    name = "figure 3, R = 0.4, D1 from 0.26 to 0.4"
    yield Check(name, "steady", _regime(stable), stable.all(), note=VACUOUS)
    for r, edges in ((0.4, (0.26, 0.4)), (0.45, (0.25, 0.4))):
        hopfs = [item["value"] for item in _over_splits(plant, [r]).bifurcations if item["type"] == "hopf"]
        for side, edge in zip(("lower", "upper"), edges, strict=True):
            near = any(abs(hopf - edge) <= 0.01 for hopf in hopfs)
            found = ", ".join(f"{hopf:.3f}" for hopf in hopfs) or "no Hopf point"
            yield Check(f"figure 3, R = {r}, {side} D1 of the steady window", str(edge), found, near)
    stable = points(plant.set(D1=0.2).sweep("R", [0.35, 0.4, 0.45])).stable
    yield Check("figure 3, D1 = 0.2, R from 0.35 to 0.45", "oscillating", _regime(stable), not stable.any())
    yield _only_oscillation("figure 3", plant, 0.3)
    table = points(plant.map({"R": "0.2:0.5:7", "D1": "0.2:0.5:7"}, workers=1))
    effluent = table.pivot(index="D1", columns="R", values="S2")
    rise = np.diff(effluent).max()
    yield Check("figure 3, largest change of S2 as R rises from 0.2 to 0.5", "negative", rise, rise < 0)
    gap = effluent.at[0.25, 0.4] - effluent.at[0.5, 0.4]
    yield Check("figure 3, R = 0.4, S2 at D1 = 0.25 less S2 at 0.5", "negative", gap, gap < 0)


def table_2(plant: Plant) -> Iterator[Check]:
    ends = {}
    for run, (change, printed) in TABLE_2.items():
        ends[run] = _end_of_oscillation(plant.set(**change))
        yield _oscillation_better(f"table 2, run {run}", plant.set(**change), ends[run], printed, 0.01)
    # Runs with the higher and the lower value. No cycle wins, so the range of any oscillation is compared.
    pairs = {"D": (2, 3), "B0": (4, 5), "b": (6, 7), "S0": (8, 9)}
    wider = {
        key: f"{'higher' if ends[up] > ends[down] else 'lower'} {key}" for key, (up, down) in pairs.items()
    }
    for keys, claim in ((("D", "B0"), "lower D, higher B0"), (("b", "S0"), "lower b, higher S0")):
        found = ", ".join(wider[key] for key in keys)
        yield Check(f"table 2, the {' and '.join(keys)} that widen oscillation", claim, found, found == claim)


def figure_6(plant: Plant) -> Iterator[Check]:
    plant = plant.set(D=0.2)
    end = _end_of_oscillation(plant)
    yield Check("figure 6, highest R that oscillates", "at most 0.7", end, end <= 0.7, note=VACUOUS)
    yield _only_oscillation("figure 6", plant, 0.3)
    yield _oscillation_better("figure 6", plant, end, 0.65, 0.05)
    yield number(
        "figure 6, R = 0.3, best steady S2", "10.64", plant.set(R=0.3).optimize(workers=1)["S2"], 0.005
    )
    cycle = _best(plant, [0.3]).periodic.min()
    found = "no cycle" if np.isinf(cycle) else f"{cycle:.2f}"
    yield Check("figure 6, R = 0.3, best mean S2 on a cycle", "9.02", found, abs(cycle - 9.02) <= 0.005)
    yield number(
        "section 6, gain from 10.64 to 9.02 (%), arithmetic only", "15.23", 100 * (1 - 9.02 / 10.64), 0.005
    )


def regime_maps(plant: Plant) -> Iterator[Check]:
    end = _end_of_oscillation(plant.set(D=0.1))
    yield Check("section 6, D = 0.1, R that oscillate", "all", f"only below {end:.2f}", end >= MOST_R)
    stable = {
        (s0, d): points(_over_splits(plant.set(S0=s0, D=d), [0.1, 0.3, 0.6])).stable
        for s0, d in product((200, 350, 500), (0.1, 0.15, 0.19))
    }
    for figure, feeds in (("figure 5", (350,)), ("figure 7", (200, 350, 500))):
        least = 100 * min(flags.mean() for (s0, _), flags in stable.items() if s0 in feeds)
        found = f"at least {int(least)} % of points steady"
        yield Check(f"{figure}, D from 0.1 to 0.19", "oscillation only", found, least == 0)
    regimes = {
        _regime(points(_over_splits(plant.set(S0=s0, D=d), [0.1])).stable)
        for s0, d in product((350, 500), (0.2, 0.25))
    }
    yield Check(
        "figure 7, D = 0.2 and 0.25, regimes", "both", ", ".join(sorted(regimes)), regimes == {"both"}
    )
    best = _best(plant.set(D=0.25, S0=500), [0, 0.1, 0.2, 0.25])
    lead = (best.periodic - best.steady).min()
    yield Check(
        "section 6, D = 0.25, S0 = 500, best S2 on a cycle less best steady", "positive", lead, lead > 0
    )


def _regime(stable: pd.Series) -> str:
    return "steady" if stable.all() else "both" if stable.any() else "oscillating"


def _over_splits(plant: Plant, recycles: Sequence[float], long_run: bool = False) -> Result:
    rates = (plant.parameters["D"] / np.linspace(*SHARES, 46)).tolist()
    if len(recycles) == 1:
        return plant.set(R=recycles[0]).sweep("D1", rates, long_run=long_run)
    return plant.map({"D1": rates, "R": recycles}, long_run=long_run, workers=1)


def _best(plant: Plant, recycles: Sequence[float]) -> pd.DataFrame:
    """The least mean S2 in steady and in periodic operation, a row for each R; infinite if there is none."""
    table = points(_over_splits(plant, recycles, long_run=True))
    table = table.assign(R=table.get("R", recycles[0]), status=table.status.replace("solved", "steady"))
    least = table.pivot_table("S2", "R", "status", aggfunc="min")
    return least.reindex(columns=["steady", "periodic"]).fillna(np.inf)


def _end_of_oscillation(plant: Plant) -> float:
    """The highest R on the Hopf boundary, on a coarse grid of splits and then around the best of them."""
    rate, shares = plant.parameters["D"], np.linspace(*SHARES, 19)
    for _ in range(2):
        found = plant.map({"R": [0, MOST_R], "D1": (rate / shares).tolist()}, workers=1)
        recycle, d1 = max(
            (item["value"], item["at"]) for item in found.bifurcations if item["type"] == "hopf"
        )
        shares = rate / d1 + np.linspace(-0.04, 0.04, 9)
    return recycle


def _only_oscillation(where: str, plant: Plant, printed: float) -> Check:
    table = points(_over_splits(plant, [0, 0.1, 0.2, 0.3, 0.4]))
    steady_from = table.R[table.stable].min()
    found = f"{steady_from:.2f}" if steady_from else "none"
    name = f"{where}, R below which every split oscillates"
    return Check(name, str(printed), found, abs(steady_from - printed) <= 0.05)


def _oscillation_better(where: str, plant: Plant, end: float, printed: float, tolerance: float) -> Check:
    best = _best(plant, [0, end / 3, 2 * end / 3])
    wins = (best.periodic < best.steady).any()
    found = f"{'some' if wins else 'none'}; cycles end at {end:.3f}"
    name = f"{where}, R below which oscillation is better"
    return Check(name, str(printed), found, wins and end >= printed - tolerance)
