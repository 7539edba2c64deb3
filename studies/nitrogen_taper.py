"""Does tapered aeration save energy in a plug-flow basin that removes nitrogen?

The plant is BSM1 with its three aerated tanks as one plug-flow basin. It meets either the permit alone, or
also the common rule of 2 g/m3 of oxygen, here from a tenth of the basin's length on.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._publish import panels, publish, table

RULES = {"Permit alone": "least_energy", "Permit and a floor on oxygen": "least_energy_with_floor"}


def main(folder: Path) -> None:
    plant = wwopt.load("plug_flow_asm1")
    figure, axes = panels(3, 2)
    rows = []
    for (rule, problem), (air, oxygen, ammonium) in zip(RULES.items(), (axes[:3], axes[3:]), strict=True):
        # Further starts end at the same designs.
        uniform, tapered = (plant.set(zones=zones).optimize(problem, starts=1) for zones in (1, 4))
        for aeration, design in (("uniform", uniform), ("four zones", tapered)):
            klas = {f"kla_{k}": kla for k, kla in enumerate(np.resize(design.decisions["kla"], 4), 1)}
            settings = {**klas, "Q_a": design.decisions["Q_a"]}
            rows.append({"rule": rule, "aeration": aeration, **settings, **design.outputs})
            for ax, name in ((air, "kla"), (oxygen, "S_O"), (ammonium, "S_NH")):
                design.plot("profile", show=name, ax=ax, label=aeration)
                ax.set_title(rule, fontsize=10)
        print(
            f"{rule}: {uniform['energy']:.0f} kWh/d with uniform air and {tapered['energy']:.0f} kWh/d with "
            f"four zones, {1 - tapered['energy'] / uniform['energy']:.1%} less."
        )
    publish(folder, designs=table(rows, plant.units | dict.fromkeys(klas, "1/d")), nitrogen_taper=figure)
