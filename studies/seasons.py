"""What is the least volume that meets the permit in both winter and summer?

The plant is BSM1 at 10 and 20 degC. The seasons share the tanks, and each has its own air, recycle and
wastage.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

LIMITS = ["S_NH <= nh_limit", "TN <= tn_limit", "TSS <= tss_limit", "MLSS <= mlss_limit"]
OPERATION = {
    **{name: {"min": 0, "max": 360} for name in ("kla_3", "kla_4", "kla_5")},
    "Q_a": {"min": 0, "max": 92230},
    "Q_w": {"min": 100, "max": 1000},
}
VOLUMES = {"V_anoxic": {"min": 200, "max": 10000}, "V_aerated": {"min": 1000, "max": 15000}}


def main(folder: Path) -> None:
    plant = wwopt.load("bsm1_seasons")
    design = plant.optimize("least_volume")
    volumes = {name: design.decisions[name] for name in VOLUMES}
    print(
        f"The least volume is {design['volume']:.0f} m3, of which {volumes['V_anoxic']:.0f} m3 are anoxic. "
        f"The season that governs is {' and '.join(design.governing)}."
    )

    # The least volume leaves summer's settings open, so the least energy in those tanks settles them.
    running = {"minimize": "energy", "vary": OPERATION, "subject_to": LIMITS}
    summer = plant.set(T="20 degC", **volumes).optimize(running)
    winter = {name: design.decisions[f"winter.{name}"] for name in OPERATION}
    rows = [
        {"season": "winter", **volumes, **winter, **design.scenarios["winter"]},
        {"season": "summer", **volumes, **summer.decisions, **summer.outputs},
    ]
    for row in rows:
        print(
            f"In {row['season']} it takes {row['energy']:.0f} kWh/d, at a sludge age of "
            f"{row['sludge_age']:.1f} d."
        )
    operation = table(rows, plant.units)

    sizing = {"minimize": "volume", "vary": VOLUMES | OPERATION, "subject_to": LIMITS}
    sized = {T: plant.set(T=T).optimize(sizing) for T in range(8, 21, 2)}
    alone = table(
        ({"T": T, **one.decisions, "volume": one["volume"]} for T, one in sized.items()), plant.units
    )
    print(f"Summer alone would need {sized[20]['volume']:.0f} m3.")

    figure, (left, right) = panels(2)
    wwopt.chart(alone, "T", ["volume", *VOLUMES], ax=left, title="The least volume for one temperature")
    left.set_ylabel("volume [m3]")
    air = ["kla_3", "kla_4", "kla_5"]
    wwopt.chart(operation, "season", air, kind="bars", ax=right, title="Air in the plant for both seasons")
    publish(folder, operation=operation, temperatures=alone, limits=design.table("limits"), seasons=figure)
