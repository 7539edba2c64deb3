"""Integration of a plant in time, to the nodes of a mesh."""

import numpy as np

from wwopt.analyses.model import Model
from wwopt.description.plant import Values
from wwopt.numerics.integrate import Integrator
from wwopt.numerics.mesh import Mesh


class Course:
    """Integrates over `span` from the time `begin`. Between the mesh's breaks every signal is straight."""

    def __init__(self, model: Model, mesh: Mesh, tolerance: float) -> None:
        self.model, self.mesh = model, mesh
        self.driven = np.array(list(model.now.values()), dtype=int)
        self.integrator = Integrator(model.system, mesh.nodes, self.driven, tolerance)

    def __call__(self, values: Values, x: np.ndarray, span: float, begin: float = 0.0) -> np.ndarray:
        breaks, lines = self.mesh.breaks, None
        if len(self.driven):
            inside = begin + span * (breaks[:-1] + breaks[1:]) / 2
            left, right = (
                self.model.inputs(values, begin + span * ends, inside)[:, self.driven]
                for ends in (breaks[:-1], breaks[1:])
            )
            slopes = (right - left) / np.diff(breaks)[:, None]
            lines = np.hstack([left - slopes * breaks[:-1, None], slopes])
            lines = lines[np.repeat(np.searchsorted(breaks, self.mesh.middles) - 1, self.mesh.order)]
        return self.integrator(x, self.model.vector(values), span, lines)
