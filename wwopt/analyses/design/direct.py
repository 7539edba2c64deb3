"""Design by IPOPT on the plant's equations, from several starts, with every optimum checked."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress, islice, zip_longest

import numpy as np

from wwopt.analyses.cycles import CycleSolver, closed, remeshed
from wwopt.analyses.design.formulation import Candidate, Formulation, limits_of
from wwopt.analyses.design.space import Space
from wwopt.analyses.design.verdict import HOLDS, Design, Optimum, gaps, infeasible
from wwopt.analyses.model import Model
from wwopt.analyses.refinement import Meshes
from wwopt.analyses.state import State
from wwopt.analyses.steady import SteadySolver
from wwopt.analyses.targets import meet_targets, sides
from wwopt.description.expressions import Call, calls
from wwopt.description.hydraulics import check
from wwopt.description.plant import Values
from wwopt.errors import InfeasibleError, InputError, SolveError, WwoptError
from wwopt.numerics.optimiser import Setting
from wwopt.numerics.routes import Route

_ROUNDING = 0.3
"""How far the settler's kinks are rounded off for IPOPT at first."""
_ROUNDS = 10
MOST_UNKNOWNS = 200_000


class Designer:
    def __init__(self, space: Space, tolerance: float, route: Route) -> None:
        self.space, self.route, self.tolerance = space, route, tolerance
        self.solver = SteadySolver(space.plant, tolerance)
        self.cycles = CycleSolver(self.solver) if space.plant.layout.forced else None
        self.mesh = self.cycles.time_mesh(space.plant.layout.values, 24, 3)[0] if self.cycles else None
        self.rounding = _ROUNDING
        self.anchor: list[State] | None = None
        """A plant that is alive, for other starts to set out from."""
        self._formulation: Formulation | None = None
        if self.mesh and len(self.mesh.nodes) * self.solver.model().system.size > MOST_UNKNOWNS:
            raise InputError(
                'the cycle is too long to design over. Fold the series into a typical day (fold = "day").'
            )

    def assess(self, vector: np.ndarray, near: list[State] | None = None) -> Design:
        """The plant at these decisions, solved and checked as any other.

        The mesh is checked on the outputs, the objective and each limit that `near` does not keep by far.
        """
        watched = [self.space.problem.objective.formula.tree]
        if near:
            close = Design(self.space, near).excess.max(axis=0) > -0.05
            watched += sides(list(compress(limits_of(self.space), close)))
        solve = self.cycles.solve if self.cycles else self.solver.solve
        pairs = zip_longest(self.space.values(vector), near or ())
        return Design(self.space, [solve(values, state, watched) for values, state in pairs])

    def _on_program(self, states: list[State]) -> list[State]:
        """Solutions moved to the meshes that the program uses now."""
        model = self.solver.model(timed=bool(self.mesh))
        if self.mesh:
            moved = [remeshed(state.coarse or state, model, self.mesh) for state in states]
            return [closed(state) or state for state in moved]
        return [self._on(state.coarse or state, model) for state in states]

    def _on(self, state: State, model: Model) -> State:
        moved = self.solver.moved(state, model)
        return self.solver.correct(moved) or moved

    def _start(self, vector: np.ndarray) -> list[State] | None:
        """The plant at a start, which is drawn towards the anchor until it is valid and alive."""
        found = None
        for _ in range(4):
            with suppress(WwoptError):
                found = [
                    self._rough(*pair) for pair in zip_longest(self.space.values(vector), self.anchor or ())
                ]
                if not any(state.lost for state in found):
                    self.anchor = self.anchor or found
                    break
            if self.anchor is None:
                break
            vector = (vector + self.space.vector([state.values for state in self.anchor])) / 2
        return found and self._on_program(found)

    def _rough(self, values: Values, near: State | None) -> State:
        check(self.space.plant.layout, values)
        if self.cycles:
            return self.cycles.forced(values)
        near = near and self.solver.moved(near.coarse or near, self.solver.model())
        state = self.solver.follow(values, near) if near else self.solver.find(values)
        with suppress(InfeasibleError):
            state = meet_targets(state, self.solver.follow)
        return state

    def _solve(
        self,
        states: list[State],
        adjust: Callable[[Formulation, Setting], None] | None = None,
        near: Candidate | None = None,
    ) -> Candidate:
        made = self._formulation
        if made is None or made.model is not states[0].model or made.mesh is not states[0].mesh:
            made = self._formulation = Formulation(self.space, states[0], self.route)
        setting = made.setting(states, self.rounding)
        if adjust:
            adjust(made, setting)
        if near and near.states[0].model is made.model and near.states[0].mesh is made.mesh:
            found = made.solve(setting, states, near.outcome)
            if found.solved:
                return found
        return made.solve(setting, states)

    def descend(self, vector: np.ndarray) -> list[Candidate]:
        """The optimum from one start and, if that ends at the edge of a washout, the one beyond."""
        if (states := self._start(vector)) is None:
            return []
        found = [self._solve(states)]
        while (
            any((end := found[-1]).fading) and not self.mesh and len(found) <= len(states[0].model.organisms)
        ):
            pairs = zip(end.states, end.fading, strict=True)
            beyond = [(names and self.solver.without(state, names)) or state for state, names in pairs]
            found.append(self._solve(beyond))
        return found

    def polish(self, candidate: Candidate) -> Optimum | None:
        """Refine the program and move its limits until the checked plant agrees with it and meets them."""
        limits, shift = limits_of(self.space), np.zeros_like(candidate.prices)
        inequality = np.array([limit.sense != "==" for limit in limits], dtype=bool)
        along = np.array(
            [calls(Call("-", tuple(sides([item]))), ("highest", "lowest")) for item in limits], dtype=bool
        )

        def shifted(made: Formulation, setting: Setting) -> None:
            setting.row_lower[made.limit_rows] -= shift
            setting.row_upper[made.limit_rows] -= shift

        near = candidate.states
        for _ in range(_ROUNDS):
            design = self.assess(candidate.vector, near)
            pressing, errors, loss = _disagreement(design, candidate)
            # An extreme may bind at several places, of which the check sees only the worst. So such a
            # design is finished on the finer of the two meshes that were compared.
            unseen = (
                not self.mesh
                and np.any(pressing & along)
                and candidate.states[0].model is not design.states[0].model
            )
            # A cycle keeps clear of its limits by its mesh error, so that they hold in a replay too.
            margin = np.outer([state.mesh_error if self.mesh else 0.0 for state in design.states], inequality)
            if unseen:
                shift[:] = 0.0
                candidate = self._solve([self._on(state, design.states[0].model) for state in design.states])
                near = design.states
            elif not loss <= self.tolerance * (20 if self.mesh else 1):
                if not self._refine(candidate.states[0].model.meshes, loss):
                    return None
                shift[:] = 0.0
                candidate = self._solve(self._on_program(design.states), shifted, candidate)
                near = candidate.states
            elif design.feasible and np.all(design.excess <= HOLDS - margin / 2):
                return Optimum(
                    design,
                    candidate.prices,
                    candidate.reduced_costs,
                    self.route.name,
                    warnings=candidate.remarks,
                )
            else:
                shift = errors + pressing * (margin * design.sizes + inequality * 0.05 * np.abs(errors))
                candidate, near = self._solve(candidate.states, shifted, candidate), design.states
            if not candidate.solved:
                return None
        return None

    def _refine(self, used: Meshes, loss: float) -> bool:
        """Make the program more like the checked plant. False if that cannot be why they differ."""
        meshes = self.solver.meshes
        if meshes != used:
            return True
        collocated = any(mesh.order > 1 for mesh in meshes.values())
        layered = self.space.plant.layout.settler and self.space.plant.layout.settler.type == "layered"
        if self.mesh:
            self.mesh = self.mesh.halved()
            return loss < 0.2 and len(self.mesh.nodes) * self.solver.model().system.size < MOST_UNKNOWNS
        self.rounding /= 10
        if collocated and (not layered or self.rounding < 1e-3):
            self.solver.meshes = {
                name: mesh.halved() if mesh.order > 1 else mesh for name, mesh in meshes.items()
            }
        return loss < 0.05 and bool(collocated or layered) and self.rounding > 1e-6

    def _nearest(self, plants: list[list[State]], index: int, alone: bool) -> Candidate | None:
        """The design that comes nearest to one limit. None if one meets it, or if none was found."""
        ends = []
        for states in plants:
            if (end := self._solve(self._on_program(states), _relaxing(index, alone, states))).solved:
                if end.objective < 0:
                    return None
                ends.append(end)
        return min(ends, key=lambda end: end.objective, default=None)

    def diagnosis(self, starts: Iterator[np.ndarray], cause: str) -> SolveError:
        """Why there is no optimum: the limit that cannot be met, alone or with the others."""
        limits = limits_of(self.space)
        plants = [
            states for vector in islice(starts, 1 if self.mesh else 4) if (states := self._start(vector))
        ]
        for alone in (True, False)[: min(len(limits), 2)]:
            for index in range(len(limits)):
                if (end := self._nearest(plants, index, alone)) is not None:
                    # Targets are met by the checked solver, which says itself when it cannot.
                    try:
                        nearest = self.assess(end.vector, end.states)
                    except InfeasibleError as error:
                        return error
                    except SolveError:
                        continue
                    if np.max(nearest.excess[:, index]) > HOLDS:
                        return infeasible(nearest, index, alone)
        if not plants:
            self.assess(self.space.admissible(self.space.given))
        remedy = "Check that the bounds keep the plant alive, or try more starts"
        return SolveError(
            f'{self.space.problem.place}: no optimum was found ({cause}). {remedy} or operation = "stable".'
        )


def _disagreement(design: Design, candidate: Candidate) -> tuple[np.ndarray, np.ndarray, float]:
    """Which limits press, how far the program misjudges each, and what share of the objective that costs."""
    weights = [scenario.weight for scenario in design.space.problem.scenarios]
    size = abs(design.objective) + 1e-2 * candidate.outcome.size
    pressing = (np.abs(candidate.prices) * design.sizes > 1e-6 * size) | (design.excess > HOLDS)
    # An extreme that no limit presses on is not pinned down in the program, and so has no error.
    errors = np.where(pressing, design.gaps - gaps(design.space, candidate.measured), 0.0)
    direct = abs((design.measured - candidate.measured)[:, 0] @ weights)
    return pressing, errors, float(direct + np.sum(np.abs(candidate.prices * errors))) / size


def _relaxing(index: int, alone: bool, states: list[State]) -> Callable[[Formulation, Setting], None]:
    """Minimise the excess over one limit, with the problem's other limits dropped if it stands `alone`."""

    def adjust(made: Formulation, setting: Setting) -> None:
        start = Design(made.space, states)
        worst = np.argmax(start.excess[:, index])
        side = -1.0 if made.limits[index].sense == "==" and start.gaps[worst, index] < 0 else 1.0
        slack, rows, size = made.slack[index], made.limit_rows, start.sizes[worst, index]
        if alone:
            others = rows[:, : len(made.space.problem.limits)]
            setting.row_lower[others], setting.row_upper[others] = -np.inf, np.inf
        setting.row_lower[rows[:, index]], setting.row_upper[rows[:, index]] = (
            (-np.inf, 0.0) if side > 0 else (0.0, np.inf)
        )
        setting.lower[slack], setting.upper[slack] = (
            (-1e-3 * size, np.inf) if side > 0 else (-np.inf, 1e-3 * size)
        )
        setting.start[slack], setting.scale[slack] = (
            start.gaps[worst, index],
            size + abs(start.gaps[worst, index]),
        )
        setting.constants[1][:] = 0.0
        setting.constants[1][0, 1 + index] = side

    return adjust


def best(designer: Designer, ends: list[list[Candidate]]) -> Optimum:
    """The best of the starts' optima that passes the checks."""
    solved = sorted((item for end in ends for item in end if item.solved), key=lambda item: item.objective)
    cause = (
        "IPOPT's optimum is not a state that the plant settles at" if solved else "no start could be solved"
    )
    if not solved and any(ends):
        cause = f"IPOPT: {next(end for end in ends if end)[0].outcome.status}"
    tried: list[Candidate] = []
    for candidate in solved:
        if len(tried) < 4 and not any(agree(candidate, other) for other in tried):
            tried.append(candidate)
            try:
                optimum = designer.polish(candidate)
            except WwoptError as error:
                optimum, cause = None, str(error).rstrip(".")
            if optimum:
                agreed = sum(any(item.solved and agree(item, candidate) for item in end) for end in ends)
                return replace(optimum, starts=len(ends), agreed=agreed)
    raise designer.diagnosis(designer.space.starts(), cause)


def agree(a: Candidate, b: Candidate) -> bool:
    return abs(a.objective - b.objective) <= 1e-5 * abs(a.objective) + 1e-7
