"""Time integration with SUNDIALS, on the compiled equations."""

import contextlib
import io

import casadi as ca
import numpy as np

from wwopt.errors import SolveError
from wwopt.numerics.system import System


class Integrator:
    """Integrates to the `grid` points of a span, scaled to run from 0 to 1.

    Up to each point, every `driven` entry of `p` is a straight line in time. No step straddles a change
    of line, but CasADi does not restart SUNDIALS there, so the lines must join.
    """

    def __init__(
        self, system: System, grid: np.ndarray, driven: np.ndarray, tolerance: float, longest_step: float
    ) -> None:
        self.system, self.driven = system, driven
        self.slow, self.fast = np.flatnonzero(system.mass), np.flatnonzero(system.mass == 0)
        clock, span = ca.SX.sym("clock"), ca.SX.sym("span")
        y, scale = ca.SX.sym("y", system.size), ca.SX.sym("scale", system.size)
        offset, slope = ca.SX.sym("offset", len(driven)), ca.SX.sym("slope", len(driven))
        p = ca.SX(system.p)
        for k, index in enumerate(driven):
            p[int(index)] = offset[k] + slope[k] * clock
        rates = ca.Function("f", [system.x, system.p], [system.f])(y * scale, p) * span / scale
        problem = {"t": clock, "p": ca.vertcat(system.p, scale, span), "u": ca.vertcat(offset, slope)}
        problem |= {"x": y[self.slow.tolist()], "ode": rates[self.slow.tolist()]}
        if len(self.fast):
            problem |= {"z": y[self.fast.tolist()], "alg": rates[self.fast.tolist()]}
        options = {"reltol": tolerance, "abstol": tolerance * 1e-3, "max_num_steps": 200_000}
        options |= {"max_step_size": longest_step}
        options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
        self.function = ca.integrator(
            "run", "idas" if len(self.fast) else "cvodes", problem, 0, grid, options
        )
        self.count = len(grid)

    def __call__(
        self, x: np.ndarray, p: np.ndarray, span: float, lines: np.ndarray, scale: np.ndarray
    ) -> np.ndarray:
        """The state at each grid point. `lines` has a row for each: the offsets, then the slopes."""
        y = x / scale
        given = {"x0": y[self.slow], "z0": y[self.fast], "p": np.concatenate([p, scale, [span]])}
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                found = self.function(**given, **({"u": lines.T} if lines.size else {}))
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            cause = (
                "the integration in time failed: a rate is undefined or a concentration grows without bound."
            )
            raise SolveError(f"{cause} Check the kinetics and the start.") from None
        course = np.empty((self.count, self.system.size))
        course[:, self.slow], course[:, self.fast] = found["xf"].full().T, found["zf"].full().T
        return course * scale
