"""What is the least energy with which the benchmark plant meets its permit at steady state?

The plant is BSM1. The decisions are the air to its three aerated tanks and the internal recycle.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

LIMITS = (0.5, 0.75, 1, 1.5, 2, 3, 4, 6)


def main(folder: Path) -> None:
    plant = wwopt.load("bsm1")
    before, best = plant.solve(), plant.optimize("least_energy")
    print(
        f"The least energy is {best['energy']:.0f} kWh/d, {1 - best['energy'] / before['energy']:.1%} below "
        f"the benchmark's settings. Ammonium goes from {before['S_NH']:.2f} to {best['S_NH']:.2f} g N/m3."
    )
    for limit in best.limits:
        if limit["binding"]:
            print(
                f"{limit['limit']} binds, and is worth {abs(limit['shadow_price']):.0f} kWh/d per "
                f"{limit['unit']}."
            )
    alike = plant.set(nh_limit=before["S_NH"], tn_limit=before["TN"]).optimize("least_energy")
    print(f"For the benchmark's own effluent, {1 - alike['energy'] / before['energy']:.1%} can be saved.")

    designs = {limit: plant.set(nh_limit=limit).optimize("least_energy") for limit in LIMITS}
    rows = ({"nh_limit": limit, **design.decisions, **design.outputs} for limit, design in designs.items())
    prices = table(rows, plant.units)
    figure, (left, middle, right) = panels(3)
    best.plot("decisions", show=["kla_3", "kla_4", "kla_5"], ax=left)
    before.plot("profile", show="S_O", ax=middle, label="benchmark's settings")
    best.plot("profile", show="S_O", ax=middle, label="least energy")
    left.set_title("Air", fontsize=10)
    middle.set_title("Oxygen in the five tanks", fontsize=10)
    wwopt.chart(prices, "nh_limit", "energy", ax=right, title="Least energy against the limit on ammonium")
    publish(folder, designs=prices, limits=best.table("limits"), least_energy=figure)
