"""Solves a design problem of a plant."""

from contextlib import suppress
from itertools import islice

from wwopt.analyses.design.direct import Designer, agree, best
from wwopt.analyses.design.long_run import StableSearch
from wwopt.analyses.design.space import Space, with_decisions
from wwopt.analyses.design.verdict import report
from wwopt.analyses.progress import Progress
from wwopt.description.plant import Description, Problem
from wwopt.description.problems import MOST_STARTS
from wwopt.errors import InputError, WwoptError, suggestion
from wwopt.numerics.routes import choose
from wwopt.results.result import Result

_LARGE = 3000
"""The number of unknowns from which a design over a cycle takes one start by default."""


def named_problem(plant: Description, name: str | None) -> Problem:
    if not plant.problems:
        raise InputError(f"{plant.place}: the plant has no design problem. Add a [problems.NAME] table.")
    if name is not None and name not in plant.problems:
        raise InputError(f"{plant.place}: no problem is called '{name}'. {suggestion(name, plant.problems)}")
    return plant.problems[name or next(iter(plant.problems))]


def optimize(
    plant: Description,
    name: str | None,
    starts: int | None,
    solver: str | None,
    tolerance: float,
    progress: Progress,
) -> Result:
    problem, route = named_problem(plant, name), choose(solver)
    if starts is not None and not 1 <= starts <= MOST_STARTS:
        raise InputError(f"{starts} starts cannot be made. Ask for 1 to {MOST_STARTS}.")
    starts = starts or problem.starts
    space = Space(with_decisions(plant, problem), problem, targets=not problem.stable)
    method = StableSearch(space, tolerance) if problem.stable else Designer(space, tolerance, route)
    baseline = None
    with suppress(WwoptError):
        baseline = method.assess(space.given)
    if isinstance(method, StableSearch):
        return report(method.run(starts or 3, progress), baseline)
    if baseline and not any(state.lost for state in baseline.states):
        method.anchor = baseline.states
    count = starts or 3 + sum(4 * len(split) for split in problem.splits)
    if not starts and method.mesh and len(method.mesh.nodes) * method.solver.model().system.size > _LARGE:
        count = 1
    vectors, ends = space.starts(), []
    for _ in range(2):
        for vector in islice(vectors, count):
            ends.append(method.descend(vector))
            progress(len(ends), count * (1 + (len(ends) - 1) // count) + 1)
        solved = [item for end in ends for item in end if item.solved]
        # Starts that disagree show that there are local optima, and call for more of them.
        if starts or count == 1 or (solved and all(agree(item, solved[0]) for item in solved)):
            break
    return report(best(method, ends), baseline)
