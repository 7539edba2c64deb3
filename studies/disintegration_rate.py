"""Can faster disintegration bring the sludge under its target?

Alharbi et al. (2014), figures 4 and 5, in its dimensionless terms. Figure 4 is printed with R = 0.6, but it
is R = 0.8 that behaves as the text describes. The figures rest on yields that the paper does not give.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._publish import panels, publish, table

RATES = (0, 0.1, 1, 10)


def main(folder: Path) -> None:
    plant = wwopt.load("sludge_disintegration")
    target = plant.parameters["target"]
    figure, axes = panels(2)
    rows = []
    for R, ax in zip((0.8, 0.9), axes, strict=True):
        for gamma in RATES:
            case = plant.set(R=R, gamma=gamma)
            points = case.sweep("tau", "0.1:1000:161:log").table().assign(gamma=gamma)
            wwopt.chart(points, "tau", "VSS", by="gamma", log="xy", ax=ax, title=f"R = {R}")
            # VSS falls steadily on the tail, so the crossing can be read off it.
            tail = points[points.tau > 1][::-1]
            needed = np.interp(target, tail.VSS, tail.tau, left=np.nan)
            limit = case.set(tau=1e6).solve()["VSS"]
            rows.append({"R": R, "gamma": gamma, "tau_needed": needed, "limit": limit})
            verdict = "is never met" if limit > target else f"is met from tau = {needed:.3g}"
            print(
                f"R = {R}, gamma = {gamma:3}: VSS tends to {limit:.1f}, and the target {target:.1f} "
                f"{verdict}."
            )
        ax.axhline(target, color="grey", linestyle="--")
        ax.annotate("target", (0.01, target), xycoords=("axes fraction", "data"), va="bottom")
    publish(folder, rates=table(rows, {}), disintegration_rate=figure)
