"""For which recycle does the sludge meet its target, and at how many residence times does it cross it?

Alharbi et al. (2014), section 4.1, in its dimensionless terms. As the residence time grows, VSS falls to a
dip at washout, climbs to a hump and falls to a limit. The diagram changes when one of these passes the
target. With disintegration (D > 0) the figures rest on yields that the paper does not give.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._publish import panels, publish, table

RECYCLES = (0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.8, 0.85)


def landmarks(plant: wwopt.Plant) -> dict[str, float]:
    (dip,) = plant.sweep("tau", "0.05:5:3:log").bifurcations
    beyond = {"min": 1.001 * dip["value"], "max": 3 * dip["value"]}
    hump = plant.optimize({"maximize": "VSS", "vary": {"tau": beyond}}, starts=1)
    return {"dip": dip["outputs"]["VSS"], "hump": hump["VSS"], "limit": plant.set(tau=1e6).solve()["VSS"]}


def main(folder: Path) -> None:
    plant = wwopt.load("sludge_disintegration")
    target = plant.parameters["target"]
    figure, axes = panels(2, 2)
    rows = []
    for D, upper, lower in zip((0, 0.1), axes[:2], axes[2:], strict=True):
        marks = table(({"R": R, **landmarks(plant.set(D=D, R=R))} for R in RECYCLES), {})
        # 1 / VSS is linear in R without disintegration, and nearly so with it.
        at = {name: np.interp(-1 / target, -1 / marks[name], marks.R) for name in ("hump", "dip", "limit")}
        rows.append({"D": D, **at})
        print(
            f"D = {D}: VSS crosses the target once for R below {at['hump']:.4f}, three times up to "
            f"{at['dip']:.4f}, once up to {at['limit']:.4f}, and never meets it above that."
        )
        edges = [0.2, *at.values(), 1]
        for R in np.round(np.convolve(edges, [0.5, 0.5], "valid"), 2):  # one diagram of each kind
            points = plant.set(D=D, R=R).sweep("tau", "0.05:100:240:log").table().assign(R=R)
            wwopt.chart(points, "tau", "VSS", by="R", log="xy", ax=upper, title=f"The four diagrams, D = {D}")
        wwopt.chart(marks, "R", list(at), log="y", ax=lower, title=f"Where they change, D = {D}")
        lower.set_ylabel("VSS")
    for ax in axes:
        ax.axhline(target, color="grey", linestyle="--")
        ax.annotate("target", (0.01, target), xycoords=("axes fraction", "data"), va="bottom")
    publish(folder, transitions=table(rows, {}), sludge_response=figure)
