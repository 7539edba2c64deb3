"""Where along a plug-flow basin does an oxygen sensor tell most?

Olsson (1976), chapter 8. Near the inlet the oxygen is spent and near the outlet it is saturated, whatever
happens. The sludge is held as it is, since it changes over days and the oxygen within one pass.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

PLACES = {f"c_{k}": k / 40 for k in range(1, 41)}
CAUSES = {"kla": "air", "s_i": "influent substrate"}


def main(folder: Path) -> None:
    sensors = {name: f"at(basin.c, {place})" for name, place in PLACES.items()}
    plant = wwopt.load("tapered_aeration").replace(outputs=sensors)
    rows = []
    for kla in (3.75, 5, 7.5, 10):
        result = plant.set(kla=kla).sensitivity(list(PLACES), list(CAUSES), hold=["x", "z"])
        elasticity = result.table().set_index(["output", "parameter"]).elasticity
        for name, place in PLACES.items():
            shifts = {cause: elasticity[name, key] * result[name] / 100 for key, cause in CAUSES.items()}
            rows.append({"kla": kla, "position": place, "c": result[name], **shifts})
    gains = table(rows, {"kla": "1/h", "c": "mg/l"} | dict.fromkeys(CAUSES.values(), "mg/l per %"))
    for kla, along in gains.groupby("kla"):
        best, outlet = along.loc[along.air.idxmax()], along.iloc[-1]
        print(
            f"kla = {kla:5} 1/h: put it at {best.position:.0%} of the length, where the oxygen is "
            f"{best.c:.1f} mg/l. There 1 % more air shows as {best.air:.3f} mg/l, and at the outlet as "
            f"{outlet.air:.3f} mg/l."
        )

    figure, (first, *axes) = panels(3)
    wwopt.chart(gains, "position", "c", by="kla", ax=first, title="Oxygen along the basin")
    for ax, cause in zip(axes, CAUSES.values(), strict=True):
        wwopt.chart(gains, "position", cause, by="kla", ax=ax, title=f"Its response to 1 % more {cause}")
    publish(folder, gains=gains, oxygen_sensor=figure)
