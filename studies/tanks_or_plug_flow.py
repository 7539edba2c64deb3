"""How many tanks in series, or how little dispersion, make a basin behave as plug flow?

All the basins have the volume and the settler of Olsson (1976), table 4.1.
"""

from pathlib import Path

import numpy as np

import wwopt
from wwopt.studies._publish import panels, publish, table

COUNTS = (1, 2, 3, 4, 6, 8, 12, 20, 40, 100)


def main(folder: Path) -> None:
    plug, series = wwopt.load("plug_flow").solve(), wwopt.load("tanks_in_series")
    solved = {n: series.set(n=n).solve() for n in COUNTS}
    tanks = table(({"n": n, **result.outputs} for n, result in solved.items()), series.units)
    dispersion = wwopt.load("dispersed_flow").sweep("Pe", "0.1:1000:17:log").table()
    spreading = wwopt.load("spread_feed")
    spread = table(
        ({"feed_to": end, **spreading.set(feed_to=end).solve().outputs} for end in np.arange(1, 11) / 10),
        spreading.units,
    )

    figure, (profiles, *axes) = panels(2, 2)
    for n in (1, 4, 12):
        solved[n].plot("profile", show="s", ax=profiles, label=f"n = {n}")
    plug.plot("profile", show="s", ax=profiles, label="plug flow")
    profiles.set_title("Substrate along the basin", fontsize=10)
    wwopt.chart(
        tanks, "n", "s_out", kind="points", log="x", ax=axes[0], title="Effluent of n tanks in series"
    )
    wwopt.chart(dispersion, "Pe", "s_out", log="x", ax=axes[1], title="Effluent against the Peclet number")
    wwopt.chart(spread, "feed_to", "s_out", ax=axes[2], title="Effluent with the feed spread up to a point")
    for ax in axes:
        ax.axhline(plug["s_out"], color="grey", linestyle="--", label="plug flow, fed at the inlet")
        ax.set_ylim(bottom=0)
        ax.legend(fontsize=8.5, edgecolor="none")
    publish(folder, tanks=tanks, dispersion=dispersion, spread=spread, tanks_or_plug_flow=figure)

    near = 1.25 * plug["s_out"]
    print(
        f"Plug flow leaves {plug['s_out']:.2f} mg/l of substrate, and one tank {solved[1]['s_out']:.1f} mg/l."
    )
    print(
        f"Of those tried, {tanks.n[tanks.s_out < near].min()} tanks, or a Peclet number of "
        f"{dispersion.Pe[dispersion.s_out < near].min():.0f}, are the first within 25 % of plug flow."
    )
    best = spread.loc[spread.s_out.idxmin()]
    print(
        f"Spreading the feed over the first {best.feed_to:.0%} gives {best.s_out:.2f} mg/l, "
        f"and over the whole basin {spread.s_out.iloc[-1]:.1f} mg/l."
    )
