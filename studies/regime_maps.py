"""For which dilution rates and feeds do two tanks with protozoa oscillate?

Shen and Ray (2000), figures 5 and 7, show a region at low D where every split and every recycle ratio
oscillates. One stable steady state at a point of the map rules that out, so a few recycle ratios at one
split are enough.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import wwopt
from wwopt.studies._publish import panels, publish, table

FIGURES = {"Figure 5": {"B0": "5:50:10"}, "Figure 7": {"S0": "150:600:10"}}
RECYCLES = (0.02, 0.2, 0.6)


def main(folder: Path) -> None:
    published = wwopt.load("predator_prey_published")
    # As D changes, the first tank keeps 60 % of the volume.
    plant = published.replace(parameters={"D1": "D / 0.6"}).set(S0=350, B0=40, b=1.5)
    figure, axes = panels(3, 2)
    free = iter(axes)
    edges = []
    for case, feed in FIGURES.items():
        stable = []
        for R in RECYCLES:
            regimes, ax = plant.set(R=R).map({"D": "0.08:0.3:45", **feed}), next(free)
            regimes.plot("map", ax=ax)
            ax.set_title(f"{case}, R = {R}", fontsize=10)
            stable.append(regimes.table().stable.to_numpy(bool))
            edges.append(regimes.table("bifurcations").assign(case=case, R=R))
        shares = ", ".join(
            f"{1 - np.mean(found):.0%} at R = {R}" for R, found in zip(RECYCLES, stable, strict=True)
        )
        always = ~np.any(stable, axis=0)
        print(
            f"{case}: the steady state is unstable on {shares}; at all three on {always.mean():.1%} of the "
            "map."
        )
    boundaries = table(
        pd.concat(edges).filter(["case", "R", "type", "D", "B0", "S0"]).to_dict("records"), plant.units
    )

    operation = published.map({"D1": "0.2:0.4:41", "R": "0:0.08:33"})
    highest = operation.table("bifurcations").R.max()
    print(f"With the feed of figure 2, the last row of the map that has a Hopf point is R = {highest:.3g}.")
    publish(
        folder,
        boundaries=boundaries,
        hopf=operation.table("bifurcations"),
        regime_maps=figure,
        hopf_boundary=operation.plot("map", show="S2"),
    )
