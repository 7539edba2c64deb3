"""Three routes to IPOPT behind one interface: inside CasADi, through cyipopt, or as an executable."""

import logging
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from wwopt.errors import InputError, suggestion
from wwopt.numerics.program import Nlp
from wwopt.numerics.system import pattern
from wwopt.numerics.translate import to_pyomo

_OPTIONS = {
    "print_level": 0,
    "tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    # Large multipliers would otherwise excuse a point that is not stationary.
    "dual_inf_tol": 1e-5,
    "acceptable_dual_inf_tol": 1e-4,
    "max_iter": 300,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    # Every start is a solved plant, which a large barrier or push would throw away.
    "mu_init": 1e-4,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "slack_bound_push": 1e-2,
    "slack_bound_frac": 1e-2,
    # Stay close to a working plant: the filter would otherwise accept a leap that it cannot undo.
    "theta_max_fact": 1.0,
}
# The program is scaled already, and MUMPS' own scaling spoils its ordering.
_MUMPS = {"mumps_permuting_scaling": 0, "mumps_scaling": 0, "sb": "yes"}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-8} | {
    f"warm_start_{push}": 1e-10
    for push in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
}


@dataclass(frozen=True)
class Request:
    """A start and bounds, in scaled terms. Row 0 is the objective, and its bounds are not read."""

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    parameter: np.ndarray
    warm: tuple[np.ndarray, np.ndarray] | None = None
    """The multipliers of the constraints and of the bounds at a nearby optimum."""


@dataclass(frozen=True)
class Answer:
    solved: bool
    status: str
    v: np.ndarray
    multipliers: np.ndarray
    """Of the constraints: positive where an upper bound binds."""


Solver = Callable[[Request], Answer]


@dataclass(frozen=True)
class Route:
    name: str
    prepare: Callable[[Nlp, dict[str, Any]], Solver]

    def __call__(self, nlp: Nlp, **options: Any) -> Solver:
        return self.prepare(nlp, _OPTIONS | options)


def choose(name: str | None) -> Route:
    """The route of that name, or the one in WWOPT_SOLVER, or the embedded one."""
    name = name or os.environ.get("WWOPT_SOLVER") or "embedded"
    if name == "embedded":
        return Route(f"IPOPT embedded in CasADi {ca.__version__}", _embedded)
    if name == "cyipopt":
        if not find_spec("cyipopt"):
            remedy = "Install it with 'conda install -c conda-forge cyipopt', or use the solver 'embedded'."
            raise InputError(f"the solver 'cyipopt' is not installed. {remedy}")
        import cyipopt

        return Route(f"IPOPT {'.'.join(map(str, cyipopt.IPOPT_VERSION))} through cyipopt", _cyipopt)
    idaes = Path(os.environ.get("IDAES_DATA") or Path(os.environ.get("LOCALAPPDATA", "~/.")) / "idaes")
    folders = [idaes.expanduser() / "bin", Path.home() / ".idaes" / "bin"]
    path = shutil.which(name) or shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if path:
        return Route(
            f"the executable {Path(path).name}", lambda nlp, options: _executable(path, nlp, options)
        )
    if name == "ipopt":
        remedy = (
            "Get one with 'pip install idaes-pse' and 'idaes get-extensions', or give its path as the solver."
        )
        raise InputError(f"no 'ipopt' executable is on the PATH or in idaes-pse's folder. {remedy}")
    raise InputError(
        f"'{name}' is no solver and no executable. {suggestion(name, ('embedded', 'cyipopt', 'ipopt'))}"
    )


def _embedded(nlp: Nlp, options: dict[str, Any]) -> Solver:
    v, parameter = nlp.rows.mx_in()
    rows, jacobian = nlp.rows(v, parameter), nlp.jacobian(v, parameter)
    on_objective, on_rows = ca.MX.sym("sigma"), ca.MX.sym("lambda", rows.numel() - 1)
    hessian = nlp.hessian(v, parameter, ca.vertcat(on_objective, on_rows))
    given = {
        "grad_f": ca.Function("grad_f", [v, parameter], [rows[0], ca.densify(jacobian[0, :].T)]),
        "jac_g": ca.Function("jac_g", [v, parameter], [rows[1:], jacobian[1:, :]]),
        "hess_lag": ca.Function("hess_lag", [v, parameter, on_objective, on_rows], [hessian]),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
    problem = {"x": v, "p": parameter, "f": rows[0], "g": rows[1:]}

    @cache
    def made(warm: bool) -> ca.Function:
        chosen = options | _MUMPS | (_WARM if warm else {})
        return ca.nlpsol("ipopt", "ipopt", problem, given | quiet | {"inputs_check": False, "ipopt": chosen})

    def solve(r: Request) -> Answer:
        solver = made(r.warm is not None)
        bounds = {"lbx": r.lower, "ubx": r.upper, "lbg": r.row_lower[1:], "ubg": r.row_upper[1:]}
        warm = {"lam_g0": r.warm[0], "lam_x0": r.warm[1]} if r.warm else {}
        found = solver(x0=r.start, p=r.parameter, **bounds, **warm)
        status = solver.stats()["return_status"]
        if status in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
            raise KeyboardInterrupt
        solved = status in ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
        return Answer(solved, status, found["x"].full().ravel(), found["lam_g"].full().ravel())

    return solve


def _cyipopt(nlp: Nlp, options: dict[str, Any]) -> Solver:
    import cyipopt

    rows, columns = pattern(nlp.jacobian.sx_out(0))
    above, below = pattern(nlp.hessian.sx_out(0))

    def solve(r: Request) -> Answer:
        def values(function: ca.Function, v: np.ndarray, *more: np.ndarray) -> np.ndarray:
            return np.array(function(v, r.parameter, *more).nonzeros())

        callbacks = SimpleNamespace(
            objective=lambda v: values(nlp.rows, v)[0],
            constraints=lambda v: values(nlp.rows, v)[1:],
            gradient=lambda v: np.bincount(columns[rows == 0], values(nlp.jacobian, v)[rows == 0], len(v)),
            jacobian=lambda v: values(nlp.jacobian, v)[rows > 0],
            jacobianstructure=lambda: (rows[rows > 0] - 1, columns[rows > 0]),
            hessian=lambda v, on_rows, on_objective: values(nlp.hessian, v, np.append(on_objective, on_rows)),
            hessianstructure=lambda: (below, above),
        )
        size = (len(r.start), len(r.row_lower) - 1)
        problem = cyipopt.Problem(*size, callbacks, r.lower, r.upper, r.row_lower[1:], r.row_upper[1:])
        for key, value in (options | _MUMPS | (_WARM if r.warm else {})).items():
            problem.add_option(key, value)
        warm = (r.warm[0], np.maximum(-r.warm[1], 0), np.maximum(r.warm[1], 0)) if r.warm else ()
        v, found = problem.solve(r.start, *warm)
        return Answer(found["status"] in (0, 1, 6), found["status_msg"].decode(), v, found["mult_g"])

    return solve


def _executable(path: str, nlp: Nlp, options: dict[str, Any]) -> Solver:
    import pyomo.environ as pyo
    from pyomo.common.errors import ApplicationError
    from pyomo.common.log import LoggingIntercept

    expanded = nlp.rows.expand()

    def finite(bound: float) -> float | None:
        return float(bound) if np.isfinite(bound) else None

    def solve(r: Request) -> Answer:
        model = pyo.ConcreteModel()
        model.v = pyo.Var(range(len(r.start)), bounds=lambda _, k: (finite(r.lower[k]), finite(r.upper[k])))
        for variable, start in zip(model.v.values(), np.clip(r.start, r.lower, r.upper), strict=True):
            variable.value = float(start)
        model.shared = pyo.Expression(pyo.Any)
        v = ca.SX.sym("v", len(r.start))
        function = ca.Function("rows", [v], [expanded(v, r.parameter)])
        bodies = to_pyomo(
            function, list(model.v.values()), lambda part: model.shared.add(len(model.shared), part)
        )
        model.objective = pyo.Objective(expr=bodies[0])
        bounded = np.flatnonzero(np.isfinite(r.row_lower) | np.isfinite(r.row_upper))
        used = [int(k) for k in bounded if k and not isinstance(bodies[k], float)]
        model.rows = pyo.Constraint(
            used, rule=lambda _, k: (finite(r.row_lower[k]), bodies[k], finite(r.row_upper[k]))
        )
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        multipliers = np.zeros(len(bodies) - 1)
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                found = pyo.SolverFactory("ipopt", executable=path).solve(
                    model, options=options, load_solutions=False
                )
        except (ApplicationError, OSError, ValueError) as error:
            raise InputError(
                f"'{path}' did not run as an IPOPT executable ({error}). Choose another solver."
            ) from None
        if solved := pyo.check_optimal_termination(found):
            model.solutions.load_from(found)
            multipliers[np.array(used, dtype=int) - 1] = [-model.dual.get(model.rows[k], 0.0) for k in used]
        values = np.array([variable.value for variable in model.v.values()])
        return Answer(solved, str(found.solver.termination_condition), values, multipliers)

    return solve
