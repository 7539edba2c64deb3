"""How should the feed be split among four tanks?

Step feed keeps more sludge in the tanks and sends less to the settler, at the price of a worse effluent.
The three plants are those of Olsson (1976), table 5.1.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

CASES = {
    "A": {"r": 0.25, "K_x": 80, "s_limit": 40},
    "B": {"r": 0.25, "K_x": 200, "s_limit": 100},
    "C": {"r": 0.3, "K_x": 200, "s_limit": 30},
}
ALL_TO_FIRST = {"alpha_1": 1, "alpha_2": 0, "alpha_3": 0, "alpha_4": 0}


def main(folder: Path) -> None:
    figure, axes = panels(3, 2)
    rows = []
    for (case, values), upper, lower in zip(CASES.items(), axes[:3], axes[3:], strict=True):
        plant = wwopt.load("step_feed").set(**values, **ALL_TO_FIRST)
        plain, most, least = (
            plant.solve(),
            plant.optimize("most_biomass"),
            plant.optimize("least_settler_load"),
        )
        for goal, result in {
            "all to tank 1": plain,
            "most biomass": most,
            "least settler load": least,
        }.items():
            outputs = {name: result[name] for name in ("s_out", "x_out", "x_mean")}
            rows.append({"case": case, "goal": goal, **(result.decisions or ALL_TO_FIRST), **outputs})
            result.plot("profile", show="x", ax=lower, label=goal)
        shares = table(
            (
                {"tank": k, "share of the feed": row[f"alpha_{k}"], "goal": row["goal"]}
                for row in rows[-3:]
                for k in (1, 2, 3, 4)
            ),
            {},
        )
        wwopt.chart(
            shares, "tank", "share of the feed", by="goal", kind="bars", ax=upper, title=f"Case {case}"
        )
        split = ", ".join(f"{share:.2f}" for share in least.decisions.values())
        print(
            f"Case {case}: the split {split} loads the settler {1 - least['x_out'] / plain['x_out']:.0%} "
            f"less than feeding tank 1, with an effluent of {least['s_out']:.0f} mg/l against "
            f"{plain['s_out']:.1f}. Another holds {most['x_mean'] / plain['x_mean'] - 1:.0%} more biomass."
        )
    publish(folder, splits=table(rows, plant.units), step_feed_split=figure)
