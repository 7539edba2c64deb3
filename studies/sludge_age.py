"""How far apart are the four definitions of sludge age, and what does the age decide?

Olsson (1976), chapter 3. The definitions count the settler's sludge or not, and the solids lost over the
weir or not.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

DEFINITIONS = {
    "sludge_age": "tank / all losses",
    "sludge_age_with_settler": "tank and settler / all losses",
    "sludge_age_wasted": "tank / wasted",
    "sludge_age_wasted_with_settler": "tank and settler / wasted",
}


def main(folder: Path) -> None:
    plant = wwopt.load("tanks_in_series").set(n=1, Y_z=0, r=0.3, V_s="500 m3")
    ages = plant.sweep("epsilon", "0:0.05:21").table()
    rows = [
        {"theta": theta, **point["outputs"]}
        for theta in (2, 4, 8)
        for point in plant.set(theta=theta).sweep("r", "0.25:0.325:16").points
    ]
    by_age = table(rows, plant.units)

    figure, (left, middle, right) = panels(3)
    named = table(
        ages.rename(columns=DEFINITIONS).to_dict("records"), dict.fromkeys(DEFINITIONS.values(), "h")
    )
    wwopt.chart(named, "epsilon", list(DEFINITIONS.values()), ax=left, title="Four sludge ages of one plant")
    left.set(xlabel="epsilon, solids over the weir / solids in the tank", ylabel="sludge age [h]")
    for ax, name, title in ((middle, "s_out", "Effluent"), (right, "x_out", "Biomass")):
        wwopt.chart(by_age, "sludge_age", name, by="theta", kind="points", log="xy", ax=ax, title=title)
    publish(folder, definitions=ages, by_age=by_age, sludge_age=figure)

    worst = ages.iloc[-1]
    print(f"With {worst.epsilon:.0%} of the solids escaping over the weir, one plant has these sludge ages:")
    for name, meaning in DEFINITIONS.items():
        print(f"  {worst[name]:5.1f} h  {meaning}")
    # The age is theta / (1 + r - r gamma), so these two plants have the same.
    small, large = (plant.set(theta=theta, r=r).solve() for theta, r in ((4, 0.3), (10, 0.25)))
    for theta, result in ((4, small), (10, large)):
        print(
            f"A tank of {theta} h at an age of {result['sludge_age']:.0f} h leaves {result['s_out']:.2f} "
            f"mg/l and holds {result['x_out']:.0f} mg/l of biomass."
        )
