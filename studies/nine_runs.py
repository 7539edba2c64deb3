"""In the nine runs of Shen and Ray's table 2, up to which recycle ratio does oscillation exist, and pay?

Shen and Ray (2000) print the recycle ratio below which a cycle beats the steady state. It cannot be above
the highest ratio at which any split of the volume oscillates, which is computed here.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._oscillation import best_of_each
from wwopt.studies._publish import panels, publish, table

# What each run changes, and the printed ratio.
RUNS: list[tuple[dict[str, float], float]] = [
    ({}, 0.41),
    ({"D": 0.19}, 0.2),
    ({"D": 0.15}, 0.65),
    ({"B0": 35}, 0.57),
    ({"B0": 25}, 0.2),
    ({"b": 2.1}, 0.27),
    ({"b": 1.7}, 0.6),
    ({"S0": 300}, 0.43),
    ({"S0": 220}, 0.35),
]


def last_oscillation(plant: wwopt.Plant) -> float:
    """The top of the Hopf boundary over D1, from a coarse map and then a fine one around it."""
    splits = plant.parameters["D"] * np.geomspace(1.1, 3, 9)
    coarse = plant.map({"R": "0:0.7:8", "D1": splits.tolist()}).table("bifurcations")
    near = coarse.D1[coarse.R.idxmax()] * np.linspace(0.92, 1.08, 9)
    return plant.map({"R": "0:0.2:3", "D1": near.tolist()}).table("bifurcations").R.max()


def main(folder: Path) -> None:
    rows = []
    for run, (values, printed) in enumerate(RUNS, 1):
        plant = wwopt.load("predator_prey_published").set(**values)
        computed = last_oscillation(plant)
        best = best_of_each(plant, (0.2 * computed, 0.7 * computed))
        rows.append(
            {
                "run": run,
                "change": ", ".join(f"{name} = {value}" for name, value in values.items()) or "reference",
                "printed": printed,
                "computed": computed,
                "cycle_over_steady": np.nanmin([row["cycling"] / row["steady"] for row in best]),
            }
        )
    runs = table(rows, {})
    print(
        f"Oscillation ends at R = {runs.computed.min():.3f} to {runs.computed.max():.3f}. "
        f"The paper has it ahead up to R = {runs.printed.min()} to {runs.printed.max()}."
    )
    print(
        f"At two lower ratios in each run, the best cycle leaves at least {runs.cycle_over_steady.min():.1f} "
        "times the substrate of the best steady state."
    )

    figure, (ax,) = panels(1)
    named = runs.rename(
        columns={"printed": "printed: cycles pay below", "computed": "computed: cycles exist below"}
    )
    wwopt.chart(named, "change", list(named.columns[2:4]), kind="bars", ax=ax, title="Table 2")
    ax.set(xlabel="", ylabel="recycle ratio R", ylim=(0, 0.85))
    publish(folder, runs=runs, nine_runs=figure)
