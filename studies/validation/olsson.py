"""Olsson (1976), report TFRT-3129. Units are mg/l and hours unless a name says otherwise."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

import wwopt
from wwopt import Plant, Result

from .checks import Check, between, number, read, rows

PRINTED = read("olsson")
# The shares of the influent for the four tanks, in rows 1 to 8 of tables 5.1 and 7.1.
FEEDS = {
    "1": (1, 0, 0, 0),
    "2": (0.5, 0.5, 0, 0),
    "3": (0.25, 0.25, 0.25, 0.25),
    "4": (0, 1, 0, 0),
    "5": (0, 0.5, 0.5, 0),
    "6": (0, 0, 1, 0),
    "7": (0, 0, 0.5, 0.5),
    "8": (0, 0, 0, 1),
}
BASIC_CASES = {"A": {"r": 0.25, "K_x": 80}, "B": {"r": 0.25, "K_x": 200}, "C": {"r": 0.3, "K_x": 200}}
BIOSORPTION_CASES = {"A": {"r": 0.25}, "B": {"r": 0.32}}
TRANSIT = {"transit": "basin.volume / basin.flow"}


def checks() -> Iterator[Check]:
    for part in (complete_mix, tanks_in_series, step_feed, biosorption, step_feed_biosorption, oxygen):
        yield from part()


def complete_mix() -> Iterator[Check]:
    limit = wwopt.load("tanks_in_series").set(n=1, K_x=200, Y_z=0, theta=1e6).solve()
    yield number("eq 2.12, s at long residence times", "5.1", limit["s_out"])
    yield number("eq 2.16, loading at long residence times (1/d)", "0.25", limit["loading"])


def tanks_in_series() -> Iterator[Check]:
    outputs = {"z_mean": "mean(reactors.z)"}
    tanks = wwopt.load("tanks_in_series").replace(outputs=outputs | {"s_head": "at(tanks.s, 0)"})
    basin = wwopt.load("plug_flow").replace(outputs=outputs | TRANSIT)
    found = {n: (basin if n == "inf" else tanks.set(n=int(n))).solve() for n, _ in rows(PRINTED["table 4.1"])}
    yield from _table("table 4.1", found)
    # The report extrapolates without saying from which n. Its table 4.1 points to 6 and 12.
    for equation, name, printed in (("4.8", "s_out", "5.6"), ("4.9", "s_head", "160")):
        yield number(f"eq {equation}, {name} extrapolated", printed, 2 * found["12"][name] - found["6"][name])
    for name, printed in (("s_out", "5.6"), ("s_head", "161")):
        yield number(f"section 4.2, {name} in plug flow", printed, found["inf"][name])
    for n, printed in (("1", "16"), ("2", "15.5"), ("4", "15.2"), ("inf", "14.9")):
        yield number(f"section 4.3, n = {n}, sludge_age", printed, found[n]["sludge_age"])
    yield number("eq 4.26, velocity (lengths/h)", "0.3125", 1 / found["inf"]["transit"])


def step_feed() -> Iterator[Check]:
    two = wwopt.load("contact_stabilisation").replace(kinetics="monod").set(r=0.25)
    for alpha_2, printed in ((0, "15.5"), (0.5, "20.1"), (1, "41.3")):
        age = two.set(alpha_2=alpha_2).solve()["sludge_age"]
        yield number(f"section 5.2, alpha_2 = {alpha_2}, sludge_age", printed, age)

    found = _four_tanks("step_feed", "sxz", BASIC_CASES)
    yield from _table("table 5.1", found)

    # The sum of x over the tanks that get no feed yet, in the rows of case A.
    upstream = {
        row: sum(found[f"{row}A"][f"x{k + 1}"] for k in range(np.flatnonzero(feed)[0]))
        for row, feed in FEEDS.items()
    }
    yield number("section 5.3, 7A, x1 + x2", "11560", upstream["7"])
    for row, printed in (("7", "76"), ("8", "93")):
        share = upstream[row] / (4 * found[f"{row}A"]["x_mean"])
        yield number(f"section 5.3, {row}A, sludge before the feed (%)", printed, 100 * share)
    inerts = max(result[f"z{k}"] for result in found.values() for k in range(1, 5))
    yield between("section 5.3, highest z", 0, 10, inerts)
    most = max(upstream, key=upstream.__getitem__)
    yield number("section 5.3, A, row with most sludge before the feed", "7", int(most), 0)
    yield number("section 5.3, A, row with most sludge", "5", _ranked(found, "A", "x_mean")[-1], 0)
    for case in BASIC_CASES:
        ratio = found[f"8{case}"]["sludge_age"] / found[f"1{case}"]["sludge_age"]
        yield between(f"section 5.3, {case}, sludge_age of row 8 over row 1", 3, 4, ratio)
        yield number(f"section 5.3, {case}, row with least x4", "8", _ranked(found, case, "x4")[0], 0)


def biosorption() -> Iterator[Check]:
    tank = wwopt.load("tanks_in_series").set(n=1)
    for basic, printed in ((100, "0.1"), (200, "0.2")):
        biomass = tank.set(K_x=basic, Y_z=0).solve()["x_out"]
        target = {"hold": "x_out", "at": biomass, "by": "K_x", "max": 1}
        same = tank.replace(kinetics="biosorption", targets=[target]).solve()
        yield number(f"section 6.3, K_x that acts as {basic} mg/l", printed, same.held["K_x"])

    basin = wwopt.load("plug_flow_biosorption").replace(
        outputs=TRANSIT | {"mean_over_tail": "x_mean / x_out"}
    )
    found = {r: basin.set(r=float(r)).solve() for r, _ in rows(PRINTED["section 7.1"])}
    large = basin.set(r=0.25, theta=10).solve()
    yield from _table("section 7.1", found)
    yield number("section 7.1, r = 0.32, hold-up time", "3.0", found["0.32"]["transit"])
    yield number("section 7.1, theta = 10, velocity (lengths/h)", "0.125", 1 / large["transit"])
    yield number("figure 7.4, transit time", "8", large["transit"])
    # The report reads these times off its figures. Biosorption is taken to end where m peaks.
    yield between("section 7.1, r = 0.32, biosorption time (min)", 10, 15, _peak_time(found["0.32"]))
    yield between("section 7.1, r = 0.3, biosorption time (min)", 20, 50, _peak_time(found["0.3"]))
    for theta, result in ((4, found["0.25"]), (10, large)):
        yield number(f"section 7.1, theta = {theta}, peak of m (min)", "50", _peak_time(result), 10)

    times = {"contact_time": "contact.volume / Q", "rest_time": "stabilisation.volume / stabilisation.flow"}
    two = wwopt.load("contact_stabilisation").replace(outputs=times)
    contact = two.set(r=0.25).solve()
    yield number("section 7.3, contact time", "2", contact["contact_time"])
    yield number("section 7.3, stabilisation time", "1.6", contact["rest_time"])
    for r, printed in ((0.25, "16"), (0.32, "100")):
        yield number(
            f"section 7.3, r = {r}, sludge_age", printed, two.set(r=r, alpha_2=0).solve()["sludge_age"]
        )


def step_feed_biosorption() -> Iterator[Check]:
    found = _four_tanks("step_feed_biosorption", "sxm", BIOSORPTION_CASES)
    yield from _table("table 7.1", found)
    for case, printed in (("A", "7"), ("B", "6")):
        yield number(
            f"section 7.4, {case}, row with most sludge", printed, _ranked(found, case, "x_mean")[-1], 0
        )


def oxygen() -> Iterator[Check]:
    basin = wwopt.load("tapered_aeration")
    along, level = _profile(basin.set(kla=10).solve(), "c")
    yield number("section 8.2, length until DO is 2 (%)", "20", 100 * along[np.argmax(level >= 2)], 5)
    young = basin.set(r=0.25, K_x=80, kappa=2).solve()
    yield number("section 8.2, sludge_age", "15", young["sludge_age"])

    # The inlet's oxygen and k_2 are constant terms of eq 8.16: they move the DO and leave the gain's form
    # alone. With a large k_2, the inlet's oxygen can put the DO at any level.
    mixed = [{"name": "basin", "volume": "theta * Q", "kla": "kla"}]
    tank = basin.replace(reactors=mixed, outputs={"DO": "basin.c"}).set(r=0.25, k_2=8)
    do, gain = _air_gain(tank, s=0)  # without growth, the gain is the deficit times the time constant
    yield between(
        "section 8.4, time constant of DO (min)", 10, 15, 60 * gain / (tank.parameters["c_os"] - do)
    )
    for s, kappa, printed in ((150, 2, "3.0"), (150, 1, "4.5"), (20, 2, "2.3"), (20, 1, "3.2")):
        best = _most_sensitive_do(tank.set(kappa=kappa), s)
        yield number(f"section 8.4, s = {s}, kappa = {kappa}, DO at the largest gain", printed, best)


def _air_gain(tank: Plant, s: float) -> tuple[float, float]:
    """The DO and its derivative by kla, while the slower states stand still."""
    result = tank.sensitivity(["DO"], ["kla"], hold={"s": s, "x": 1000, "z": 0})
    return result["DO"], result.table("sensitivity").derivative[0]


def _most_sensitive_do(tank: Plant, s: float) -> float:
    best = minimize_scalar(
        lambda c_oi: -_air_gain(tank.set(c_oi=c_oi), s)[1], bounds=(0, 500), options={"xatol": 0.01}
    )
    return _air_gain(tank.set(c_oi=best.x), s)[0]


def _table(name: str, found: Mapping[str, Result]) -> Iterator[Check]:
    for row, cells in rows(PRINTED[name]):
        for output, printed in cells.items():
            yield number(f"{name}, {row}, {output}", printed, found[row][output])


def _four_tanks(name: str, components: str, cases: Mapping[str, Mapping[str, float]]) -> dict[str, Result]:
    outputs = {f"{c}{k}": f"tank{k}.{c}" for c in components for k in range(1, 5)}
    plant = wwopt.load(name).replace(outputs=outputs)
    return {
        row + case: plant.set(**values, **{f"alpha_{k}": share for k, share in enumerate(feed, 1)}).solve()
        for row, feed in FEEDS.items()
        for case, values in cases.items()
    }


def _ranked(found: Mapping[str, Result], case: str, output: str) -> list[int]:
    """The rows of one case, from the lowest value of an output to the highest."""
    return sorted(map(int, FEEDS), key=lambda row: found[f"{row}{case}"][output])


def _profile(result: Result, component: str) -> tuple[np.ndarray, np.ndarray]:
    nodes, along = result.table("profile"), np.linspace(0, 1, 2001)
    return along, CubicSpline(nodes.along, nodes[component])(along)


def _peak_time(result: Result) -> float:
    along, stored = _profile(result, "m")
    return 60 * result["transit"] * along[stored.argmax()]
