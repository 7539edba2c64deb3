"""The comparison that Shen and Ray (2000) make throughout: steady against oscillating operation."""

import math
from collections.abc import Iterable

import numpy as np

import wwopt


def best_of_each(plant: wwopt.Plant, recycles: Iterable[float]) -> list[dict[str, float]]:
    """For each recycle ratio, the least effluent over the volume split: stable and steady, and cycling.

    The splits lie on a grid. The Hopf points count for both kinds, since that is where the kinds meet.
    """
    splits = plant.parameters["D"] / np.linspace(0.98, 0.05, 48)
    rows = []
    for recycle in recycles:
        sweep = plant.set(R=recycle).sweep("D1", splits.tolist(), long_run=True)
        points = sweep.table()
        if points.S2.isna().any():
            raise wwopt.SolveError(f"at R = {recycle:g} a split has no answer, so the best is unknown.")
        hopf = [edge["outputs"]["S2"] for edge in sweep.bifurcations if edge["type"] == "hopf"]
        steady = min([*points.query("status == 'solved' and stable").S2, *hopf], default=math.nan)
        cycling = min([*points.query("status == 'periodic'").S2, *hopf], default=math.nan)
        rows.append({"R": recycle, "steady": steady, "cycling": cycling})
    return rows
