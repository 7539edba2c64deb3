"""Solves a program in its natural units: scales it at the start, calls IPOPT and scales back."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from wwopt.numerics.program import OBJECTIVE, Program
from wwopt.numerics.routes import Request, Route
from wwopt.numerics.sparse import Sparse
from wwopt.numerics.system import System, pattern


class Setting:
    """The start, the scales and the bounds of one solve. At first variables are free and rows are zero."""

    def __init__(self, program: Program) -> None:
        self.start, self.scale = np.zeros(program.width), np.ones(program.width)
        self.lower, self.upper = np.full(program.width, -np.inf), np.full(program.width, np.inf)
        self.row_lower, self.row_upper = np.zeros(program.height), np.zeros(program.height)
        self.constants = [np.zeros((len(item.columns), item.constants.numel())) for item in program.repeats]


@dataclass(frozen=True)
class Outcome:
    solved: bool
    status: str
    w: np.ndarray
    rows: np.ndarray
    multipliers: np.ndarray
    """How much the objective falls when a row's bounds rise by one."""
    reduced_costs: np.ndarray
    """How much it rises when a variable that rests on a bound rises by one."""
    size: float
    """How much the objective changes when the variables change by their scales."""

    @property
    def infeasible(self) -> bool:
        """Whether IPOPT said so, in the words of any route."""
        return "infeasib" in self.status.lower()


class Optimiser:
    def __init__(self, program: Program, route: Route, **options: Any) -> None:
        self.nlp = program.compile()
        self.solve = route(self.nlp, **options)
        self.pattern = pattern(self.nlp.jacobian.sx_out(0))
        self.shape = (program.height, program.width)

    def _at(self, w: np.ndarray, setting: Setting) -> tuple[np.ndarray, Sparse]:
        plain = np.concatenate([*(given.ravel() for given in setting.constants), np.ones(sum(self.shape))])
        values = np.array(self.nlp.jacobian(w, plain).nonzeros())
        return self.nlp.rows(w, plain).full().ravel(), Sparse(*self.pattern, values, self.shape)

    def rows(self, setting: Setting) -> np.ndarray:
        """The value of each row at the start."""
        return self._at(setting.start, setting)[0]

    def __call__(self, setting: Setting, near: Outcome | None = None) -> Outcome:
        """`near` is the optimum of almost the same setting, to carry on from."""
        scale, start = setting.scale, near.w if near else setting.start
        sizes = np.nan_to_num(self._at(start, setting)[1].row_sizes(scale), nan=1.0, posinf=1.0)
        warm = None
        if near:
            warm = (
                (near.multipliers * sizes)[1:] / sizes[OBJECTIVE],
                -near.reduced_costs * scale / sizes[OBJECTIVE],
            )
        request = Request(
            start=start / scale,
            lower=setting.lower / scale,
            upper=setting.upper / scale,
            row_lower=setting.row_lower / sizes,
            row_upper=setting.row_upper / sizes,
            parameter=np.concatenate([*(given.ravel() for given in setting.constants), scale, 1 / sizes]),
            warm=warm,
        )
        answer = self.solve(request)
        w = answer.v * scale
        rows, jacobian = self._at(w, setting)
        multipliers = np.append(1.0, answer.multipliers) * sizes[OBJECTIVE] / sizes
        with np.errstate(invalid="ignore"):  # a failed solve may end anywhere
            costs = np.bincount(jacobian.columns, jacobian.values * multipliers[jacobian.rows], len(w))
        return Outcome(answer.solved, answer.status, w, rows, multipliers, costs, float(sizes[OBJECTIVE]))


def root(system: System, x: np.ndarray, p: np.ndarray, route: Route) -> np.ndarray | None:
    """The steady state near `x`, by IPOPT."""
    program = Program()
    states, rows = program.variables(1, system.size), program.rows(system.size)
    program.repeat(system.x, system.p, ca.SX(system.f), states).add(rows, 0, np.arange(system.size))
    setting = Setting(program)
    setting.start, setting.scale, setting.constants[0][0] = x, system.scale(x), p
    outcome = Optimiser(program, route)(setting)
    return outcome.w if outcome.solved else None
