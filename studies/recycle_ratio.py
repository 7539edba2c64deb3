"""At the best split of the volume, does a cycle or a steady state give the better effluent as recycle grows?

Shen and Ray (2000), figures 4 and 6. The paper has the cycle ahead for recycle ratios below 0.41 and 0.65,
and in figure 6 at R = 0.3 it has 9.02 mg/l on a cycle against 10.64 mg/l at steady state.
"""

from pathlib import Path

import wwopt
from wwopt.studies._oscillation import best_of_each
from wwopt.studies._publish import panels, publish, table

CASES = {"Figure 4": {}, "Figure 6": {"D": 0.2, "B0": 40, "S0": 350, "b": 1.5}}
RECYCLES = (0.01, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)


def main(folder: Path) -> None:
    figure, axes = panels(2)
    rows = []
    for (case, values), ax in zip(CASES.items(), axes, strict=True):
        found = best_of_each(wwopt.load("predator_prey_published").set(**values), RECYCLES)
        rows += [{"case": case, **row} for row in found]
        best = table(found, {"steady": "mg/l", "cycling": "mg/l"})
        wwopt.chart(best, "R", ["steady", "cycling"], kind="points", log="y", ax=ax, title=case)
        ax.set_ylabel("least mean S2 [mg/l]")
        cycles = best.dropna()
        print(
            f"{case}: of {len(best)} recycle ratios, {len(cycles)} have cycles, up to R = {cycles.R.max()}, "
            f"and a cycle is ahead at {(cycles.cycling < cycles.steady).sum()}. At R = 0.3 the best steady "
            f"state has {best.set_index('R').steady[0.3]:.2f} mg/l."
        )
    publish(folder, best=table(rows, best.attrs["units"]), recycle_ratio=figure)
