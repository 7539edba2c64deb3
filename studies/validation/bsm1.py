"""The Benchmark Simulation Model no. 1: its steady states, and its open-loop scores in dry weather."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import wwopt

from .checks import Check, number, read, rows

PRINTED = read("bsm1")
STEADY, LAYERS, DYNAMIC = 1e-4, 1e-3, 5e-3  # relative tolerances
LIMITS = {"S_NH": 4, "TN": 18}
SCORES = {
    "Qe": "effluent.flow",
    "kLa5_mean": "tank5.kla",
    "Qa_mean": "nitrate_recycle.flow",
    "IQI": {
        "value": "influent.flow * (2 * influent.TSS + influent.COD + 30 * influent.TKN"
        " + 10 * influent.S_NO + 2 * influent.food)",
        "unit": "kg/d",
    },
}


def checks() -> Iterator[Check]:
    open_loop = wwopt.load("bsm1").solve()
    yield from _steady("open loop", open_loop)
    yield from _steady("open loop, 200 days", open_loop)
    yield from _steady("closed loop", wwopt.load("bsm1_closed_loop").solve())


def _steady(table: str, result: wwopt.Result) -> Iterator[Check]:
    places = pd.concat(
        [result.table("profile").set_index("reactor"), result.table("streams").set_index("stream")]
    )
    for component, cells in rows(PRINTED[table]):
        for place, printed in cells.items():
            yield _relative(f"{table}, {place}, {component}", printed, places.at[place, component], STEADY)
    solids = result.table("settler").set_index("layer").solids
    for layer, cells in rows(PRINTED[f"{table}, settler"]):
        yield _relative(f"{table}, layer {layer}, TSS", cells["TSS"], solids[int(layer)], LAYERS)


def dry_weather(influent: Path) -> Iterator[Check]:
    """From the steady state, the 14 days of the file run twice, and the last week is scored."""
    plant = wwopt.load("bsm1").replace(series={"file": str(influent.resolve())}, outputs=SCORES)
    run = plant.simulate("28 d", skip="21 d", every="15 min")
    # The benchmark weights concentrations by flow, as the table of streams does and outputs do not.
    scores = dict(run.outputs) | dict(run.table("streams").set_index("stream").loc["effluent"])
    samples = run.table("course").iloc[:-1]  # the week's last instant is not a sample
    scores |= {f"{name}_p95": samples[name].quantile(0.95) for name in ("S_NH", "TN", "TSS")}
    scores |= {f"{name}_over_limit": 7 * (samples[name] > limit).mean() for name, limit in LIMITS.items()}
    for name, printed in PRINTED["dry weather"].items():
        yield _relative(f"dry weather, {name}", printed, scores[name], DYNAMIC)


def _relative(name: str, printed: str, computed: float, tolerance: float) -> Check:
    return number(name, printed, computed, tolerance * float(printed))
