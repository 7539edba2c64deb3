"""With biosorption, what is gained by feeding later, up to contact stabilisation?

Olsson (1976), sections 7.3 and 7.4: the feed patterns of table 7.1, and two tanks of which the first only
aerates the return sludge.
"""

from pathlib import Path

import wwopt
from wwopt.studies._publish import panels, publish, table

PATTERNS = (
    (1, 0, 0, 0),
    (0.5, 0.5, 0, 0),
    (0.25, 0.25, 0.25, 0.25),
    (0, 1, 0, 0),
    (0, 0.5, 0.5, 0),
    (0, 0, 1, 0),
    (0, 0, 0.5, 0.5),
    (0, 0, 0, 1),
)


def main(folder: Path) -> None:
    four = wwopt.load("step_feed_biosorption")
    rows = []
    for pattern in PATTERNS:
        result = four.set(**{f"alpha_{k}": share for k, share in enumerate(pattern, 1)}).solve()
        rows.append({"feed": "/".join(f"{100 * share:g}" for share in pattern), **result.outputs})
    patterns = table(rows, four.units, feed="% to each tank")
    for row in (rows[0], rows[-1]):
        print(
            f"Feed {row['feed']} %: effluent {row['s_out']:.1f} mg/l, sludge age {row['sludge_age']:.0f} h, "
            f"{row['x_out']:.0f} mg/l of biomass to the settler."
        )

    two = wwopt.load("contact_stabilisation")
    shares, best = two.sweep("share", "0.001:0.9:40:log"), two.optimize()
    print(
        f"The best share of the volume for stabilisation is {best.decisions['share']:.2%}, which gives "
        f"{best['s_out']:.2f} mg/l. An even split gives {best.baseline['objective']:.1f} mg/l."
    )

    figure, (left, middle, right) = panels(3)
    wwopt.chart(patterns, "feed", "s_out", kind="bars", ax=left, title="Effluent of four tanks")
    wwopt.chart(
        patterns, "feed", ["x_mean", "x_out"], kind="bars", ax=middle, title="Biomass, held and sent on"
    )
    wwopt.chart(shares.table(), "share", "s_out", log="xy", ax=right, title="Effluent of two tanks")
    right.set_xlabel("share of the volume for stabilisation")
    publish(folder, patterns=patterns, shares=shares.table(), best=best.table(), contact_stabilisation=figure)
