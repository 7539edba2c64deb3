"""Can a plant with biosorption rest in two living steady states?

Olsson (1976), section 6.2, finds two when growth follows the stored mass (equation 6.3), and takes both to
be stable.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish


def main(folder: Path) -> None:
    plant = wwopt.load("two_steady_states")
    states = plant.steady_states().table()
    for state in states.itertuples():
        print(
            f"Substrate {state.s_out:.1f} mg/l and biomass {state.x_out:.1f} mg/l: "
            f"{'stable' if state.stable else 'unstable'}{' (washout)' if state.status == 'washout' else ''}."
        )
    sweep = plant.sweep("r", "0.24:0.32:33")
    (fold,) = sweep.table("bifurcations").query("type == 'fold'").r
    print(f"The living states meet at a recycle ratio of {fold:.4f}. Below it the sludge washes out.")

    figure, (left, middle, right) = panels(3)
    sweep.plot("diagram", show="s_out", ax=left)
    sweep.plot("diagram", show="x_out", ax=middle)
    for seed in (20, 40, 80, 160):
        course = plant.simulate("400 h", start={"s": 187, "m": 14, "x": seed})
        course.plot("course", show="x_out", ax=right, label=f"seeded with {seed} mg/l")
    for ax, title in ((left, "Effluent"), (middle, "Biomass"), (right, "Too small a seed washes out")):
        ax.set_title(title, fontsize=10)
    publish(folder, states=states, branches=sweep.table("branches"), two_steady_states=figure)
