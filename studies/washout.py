"""Below which residence time does a complete-mix plant wash out, and what does recycle change?

Olsson (1976), chapter 2: one tank, Monod growth and no inert biomass.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

RECYCLES = (0, 0.15, 0.25, 0.3)


def main(folder: Path) -> None:
    plant = wwopt.load("tanks_in_series").set(n=1, K_x="200 mg/l", Y_z=0)
    figure, (left, right) = panels(2)
    rows = []
    for r in RECYCLES:
        sweep = plant.set(r=r).sweep("theta", "0.3:100:80:log")
        (washout,) = sweep.table("bifurcations").theta
        rows.append({"r": r, "washout_time": washout})
        points = sweep.table().assign(r=r)
        wwopt.chart(points, "theta", "s_out", by="r", log="x", ax=left, title="Substrate in the effluent")
        wwopt.chart(points, "theta", "x_out", by="r", log="x", ax=right, title="Biomass in the tank")
        print(f"With a recycle ratio of {r:g}, the sludge washes out below {washout:.3g} h.")
    floor = plant.set(theta="1e6 h").solve()["s_out"]
    print(f"However large the tank, decay keeps the effluent above {floor:.2f} mg/l.")
    publish(folder, washout_times=table(rows, {"washout_time": "h"}), washout=figure)
