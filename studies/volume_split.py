"""How does the mean effluent of two tanks with protozoa depend on the split of their volume?

Shen and Ray (2000), figure 3. D1 is the first tank's dilution rate: the higher, the smaller that tank. The
paper has cycles at both ends of the range of D1, for recycle ratios up to 0.45.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table


def main(folder: Path) -> None:
    plant = wwopt.load("predator_prey_published")
    figure, (left, right) = panels(2)
    rows = []
    for R in (0.02, 0.2, 0.35, 0.4, 0.45):
        sweep = plant.set(R=R).sweep("D1", "0.18:0.5:65", long_run=True)
        wwopt.chart(sweep.table().assign(R=R), "D1", "S2", by="R", log="y", ax=left, title="Long-run mean")
        best = plant.set(R=R).optimize("best_split")
        hopf = sorted(edge["value"] for edge in sweep.bifurcations if edge["type"] == "hopf")
        cycles = dict(zip(("cycles_from", "cycles_to"), hopf, strict=False))
        rows.append({"R": R, **best.decisions, "S2": best["S2"], **cycles})
        regime = f"cycles for D1 from {hopf[0]:.4f} to {hopf[-1]:.4f} 1/h" if hopf else "steady throughout"
        print(
            f"R = {R:4}: {regime}. The best D1 is {best.decisions['D1']:.4f} 1/h, with {best['S2']:.2f} mg/l."
        )
    plant.set(R=0.02).sweep("D1", "0.24:0.42:37", cycles=True).plot("diagram", show="S2", ax=right)
    right.set_title("The cycles at R = 0.02", fontsize=10)
    publish(folder, best=table(rows, plant.units, cycles_from="1/h", cycles_to="1/h"), volume_split=figure)
