"""How quickly does the floc take up substrate along a plug-flow basin?

Olsson (1976), section 7.1. The stored mass peaks where growth begins to outpace sorption.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._publish import panels, publish, table


def main(folder: Path) -> None:
    plant = wwopt.load("plug_flow_biosorption")
    figure, axes = panels(3)
    rows = []
    for r in (0.25, 0.3, 0.32):
        result = plant.set(r=r).solve()
        for ax, name in zip(axes, ("s", "m", "x"), strict=True):
            result.plot("profile", show=name, ax=ax, label=f"r = {r}")
        profile = result.table("profile")
        # The peak lies between mesh points, where the slope changes sign.
        slope = np.gradient(profile.m, profile.along)
        k = int(np.argmax(slope < 0))
        peak = np.interp(0, slope[[k, k - 1]], profile.along[[k, k - 1]])
        minutes = 60 * peak * plant.parameters["theta"] / (1 + r)
        rows.append({"r": r, "peak_time": minutes, **result.outputs})
        print(
            f"At r = {r}, with {result['x_mean']:.0f} mg/l of biomass, the stored mass peaks after "
            f"{minutes:.0f} min, and the effluent holds {result['s_out']:.2g} mg/l."
        )
    for ax, title in zip(axes, ("Substrate in the liquid", "Stored in the floc", "Biomass"), strict=True):
        ax.set_title(title, fontsize=10)
    publish(folder, peaks=table(rows, plant.units, peak_time="min"), biosorption_profiles=figure)
