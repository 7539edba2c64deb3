"""How does the air supply shape the oxygen profile of a plug-flow basin, and when does the effluent suffer?

Olsson (1976), section 8.2, with uniform aeration.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table


def main(folder: Path) -> None:
    plant = wwopt.load("tapered_aeration").replace(outputs={"c_out": "basin.c"})
    figure, (left, right) = panels(2)
    rows = []
    for kla in (10, 7.5, 5, 3.75, 2.5):
        result = plant.set(kla=kla).solve()
        result.plot("profile", show="c", ax=left, label=f"kla = {kla} 1/h")
        result.plot("profile", show="s", ax=right, label=f"kla = {kla} 1/h")
        rows.append({"kla": kla, **result.outputs})
        print(
            f"kla = {kla:4} 1/h: the effluent holds {result['c_out']:.1f} mg/l of oxygen "
            f"and {result['s_out']:.3g} mg/l of substrate."
        )
    left.set_title("Oxygen", fontsize=10)
    right.set_title("Substrate", fontsize=10)
    publish(folder, effluent=table(rows, plant.units), oxygen_profiles=figure)
