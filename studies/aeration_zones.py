"""How much air does a taper save, and how many zones does it need?

The plug-flow basin of Olsson (1976), chapter 8, keeps the effluent that uniform aeration gives.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

ZONES = (1, 2, 4, 8)
FLOORS = {"no floor on DO": "0 mg/l", "DO of 2 mg/l after the first quarter": "2 mg/l"}


def main(folder: Path) -> None:
    plant = wwopt.load("tapered_aeration")
    figure, (left, middle, right) = panels(3)
    rows = []
    for limit, floor in FLOORS.items():
        designs = {zones: plant.set(zones=zones, do_floor=floor).optimize() for zones in ZONES}
        saving = {zones: 100 * (1 - design["air"] / designs[1]["air"]) for zones, design in designs.items()}
        rows += [{"limit": limit, "zones": n, "air": designs[n]["air"], "saving": saving[n]} for n in ZONES]
        print(f"With {limit}: " + ", ".join(f"{n} zones save {saving[n]:.1f} %" for n in ZONES[1:]) + ".")
        if floor == FLOORS["no floor on DO"]:
            for zones in (1, 2, 8):
                designs[zones].plot("decisions", ax=middle, label=f"zones = {zones}")
                designs[zones].plot("profile", show="c", ax=right, label=f"zones = {zones}")
    air = table(rows, plant.units, saving="%")
    wwopt.chart(air, "zones", "air", by="limit", kind="bars", ax=left, title="The least mean kla")
    middle.set_title("The best taper, with no floor", fontsize=10)
    right.set_title("The oxygen that it leaves", fontsize=10)
    publish(folder, air=air, aeration_zones=figure)
