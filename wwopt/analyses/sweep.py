"""Sweeps of one parameter by continuation."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from wwopt.analyses import summary
from wwopt.analyses.branches import Diagram, Tracer, unstable_modes
from wwopt.analyses.checks import unphysical
from wwopt.analyses.cycle_branches import SHRUNK, cycles_from
from wwopt.analyses.cycles import CycleSolver, swing
from wwopt.analyses.progress import Progress, silent
from wwopt.analyses.state import State
from wwopt.analyses.steady import SteadySolver
from wwopt.description.document import argument
from wwopt.description.expressions import OVER_TIME, Call, calls
from wwopt.description.hydraulics import check
from wwopt.description.parameters import constant
from wwopt.description.plant import Description, Values
from wwopt.description.plant_file import with_values
from wwopt.description.scope import Scope
from wwopt.errors import InputError, SolveError, WwoptError
from wwopt.results.result import Result, records

MOST_POINTS = 100_000
_LEAST_STEPS = 48
"""However few the points, a branch is traced in at least so many steps, to miss no bifurcation."""


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[float, ...]
    """In the parameter's own unit, in the order asked for."""


def axis(plant: Description, name: str, values: str | Sequence[Any]) -> Axis:
    """From a list of values, or from `LOW:HIGH:COUNT`, with `:log` for even ratios."""
    place = argument(f"varying {name}")
    with place.blamed():
        parameter = plant.layout.parameter(name)
    if any(target.by.parameter.name == name for target in plant.targets):
        raise place.error("it is solved for, to meet a target. Vary the target instead.")

    def number(value: Any) -> float:
        return float(f"{parameter.unit.from_base(constant(value, parameter.unit, place)):.14g}")

    if not isinstance(values, str):
        numbers = [number(value) for value in values]
    elif span := re.fullmatch(r"([^:]+):([^:]+):\s*(\d{1,9})\s*(:\s*log\s*)?", values):
        ends, count = (number(span[1]), number(span[2])), min(int(span[3]), MOST_POINTS + 1)
        if span[4] and min(ends) <= 0:
            raise place.error("a logarithmic sweep needs positive ends. Change them, or drop ':log'.")
        numbers = [
            float(f"{value:.14g}") for value in (np.geomspace if span[4] else np.linspace)(*ends, count)
        ]
    else:
        raise place.error(f"cannot read '{values}'. Write LOW:HIGH:COUNT, or LOW:HIGH:COUNT:log.")
    if not 2 <= len(set(numbers)) <= len(numbers) <= MOST_POINTS:
        raise place.error(f"give from 2 to {MOST_POINTS} different values.")
    return Axis(name, tuple(numbers))


def freed(plant: Description, names: Sequence[str]) -> Description:
    """The plant with each of these parameters as one number, whatever gave it before."""
    parameters, means = plant.layout.parameters, Scope(plant.layout.parameters).values
    bound = [name for name in names if parameters[name].kind != "constant"]
    return with_values(plant, {name: parameters[name].unit.from_base(means[name]) for name in bound})


def failure(error: WwoptError) -> dict[str, Any]:
    return {"status": error.status, "stable": None, "outputs": {}, "message": str(error)}


class Sweep:
    """One compiled plant, swept along `axis` for any values of its other parameters."""

    def __init__(self, plant: Description, axis: Axis, tolerance: float, long_run: bool = False) -> None:
        self.plant, self.axis, self.long_run = freed(plant, [axis.name]), axis, long_run
        self.name, self.unit = axis.name, plant.layout.parameters[axis.name].unit
        self.solver = SteadySolver(self.plant, tolerance)
        self.cycles = CycleSolver(self.solver)
        self.stops = np.unique([self.unit.to_base(value) for value in axis.values])
        gaps = np.diff(self.stops)
        self.logarithmic = bool(self.stops[0] > 0 and gaps[-1] > 1.5 * gaps[0])

    def reach(self, value: float) -> float:
        low, high = self.stops[0], self.stops[-1]
        return float(max(value, low) * np.log(high / low) if self.logarithmic else high - low) / _LEAST_STEPS

    def run(self, values: Values, progress: Progress = silent) -> tuple[list[dict[str, Any]], Diagram]:
        """A point for each value of the axis, and the branches that they lie on."""
        found: dict[float, dict[str, Any]] = {}
        diagram, near = Diagram(), None
        if self.name not in self.plant.structural and not (self.long_run and self.plant.layout.forced):
            diagram = self._diagram(values, progress)
        for stop in self.stops.tolist():
            try:
                near = self._state({**values, self.name: (stop,)}, diagram.at.get(stop, []), near)
                found[stop] = summary.point(near)
            except WwoptError as error:
                found[stop] = failure(error)
            progress(len(self.stops) + len(found), 2 * len(self.stops))
        return [{"value": value, **found[self.unit.to_base(value)]} for value in self.axis.values], diagram

    def _state(self, values: Values, candidates: list[State], near: State | None) -> State:
        solver, cycles = self.solver, self.cycles
        if self.name in self.plant.structural:
            numbers = {
                key: pieces[0] for key, pieces in values.items() if pieces != self.plant.layout.values[key]
            }
            units = self.plant.layout.parameters
            plant = with_values(
                self.plant, {key: units[key].unit.from_base(value) for key, value in numbers.items()}
            )
            solver, values, near = SteadySolver(plant, solver.tolerance), plant.layout.values, None
            cycles = CycleSolver(solver)
        if (best := self._best(candidates)) is None:
            return cycles.solve(values, near) if self.long_run else solver.solve(values)
        state = solver.checked(best)
        return cycles.around(state, near) if self.long_run else state

    def _best(self, states: list[State]) -> State | None:
        """The state that `solve` would give: no saddle, with most organisms, and stable if one is."""
        fit = [
            state
            for state in states
            if unstable_modes(state) % 2 == 0
            and state.invasion[0] <= 0
            and not unphysical(state)
            and all(
                t.by.lower <= state.values[t.by.parameter.name][0] <= t.by.upper for t in self.plant.targets
            )
        ]
        return min(fit, key=lambda state: (len(state.lost), not state.stable), default=None)

    def _valid(self, values: Values, stops: np.ndarray) -> list[float]:
        """The stops at which the plant makes sense. Many are checked at once, unless time varies too."""
        if len(stops) == 1 or not self.plant.layout.forced:
            together: Any = stops if len(stops) > 1 else float(stops[0])
            with suppress(InputError):
                check(self.plant.layout, {**values, self.name: (together,)})
                return stops.tolist()
        halves = np.array_split(stops, 2) if len(stops) > 1 else []
        return [stop for half in halves for stop in self._valid(values, half)]

    def _diagram(self, values: Values, progress: Progress) -> Diagram:
        whole = Diagram()
        valid = set(self._valid(values, self.stops))
        for stretch in [
            np.array(list(stops)) for ok, stops in groupby(self.stops.tolist(), valid.__contains__) if ok
        ]:
            part = self._stretch(values, stretch, progress) if len(stretch) > 1 else Diagram()
            whole = Diagram(
                whole.branches + part.branches, whole.bifurcations + part.bifurcations, whole.at | part.at
            )
        return whole

    def _stretch(self, values: Values, stops: np.ndarray, progress: Progress) -> Diagram:
        def direct(stop: float) -> State | None:
            try:
                state = self.solver.solve({**values, self.name: (stop,)})
            except SolveError:
                return None
            return state.coarse or state

        # Solving at a few stops finds branches that touch no other, and settles the mesh for them all.
        probes = [
            direct(stop) for stop in np.unique(stops[np.linspace(0, len(stops) - 1, 3).astype(int)]).tolist()
        ]
        tracer = Tracer(self.solver, self.name, stops, self.reach, progress)
        starts = [
            found
            for state in probes
            if state and (found := self.solver.correct(self.solver.moved(state, tracer.model)))
        ]
        for state in starts:
            tracer.explore(state)
        for organism in tracer.model.organisms if starts else ():
            ends = [self.solver.without(state, [organism]) for state in (starts[0], starts[-1])]
            if ends[0] and ends[1] and (ends[0].invasion[0] > 0) != (ends[1].invasion[0] > 0):
                tracer.explore(ends[0])
        for stop, states in tracer.diagram.at.items():
            if self._best(states) is None and (missing := direct(stop)) and missing.model is tracer.model:
                tracer.explore(missing)
        return tracer.diagram

    def bifurcations(self, diagram: Diagram) -> list[dict[str, Any]]:
        found = []
        for item in sorted(diagram.bifurcations, key=lambda item: item.value):
            if not unphysical(item.state):
                found.append(
                    {
                        "type": item.type,
                        "value": self.unit.from_base(item.value),
                        "outputs": item.state.outputs,
                    }
                )
        return found

    def branch_rows(self, diagram: Diagram) -> Iterator[dict[str, Any]]:
        pieces = (
            list(piece)
            for branch in diagram.branches
            for ok, piece in groupby(branch, lambda s: not unphysical(s))
            if ok
        )
        for number, piece in enumerate(pieces, 1):
            for state in piece:
                value = self.unit.from_base(state.values[self.name][0])
                yield {
                    "branch": number,
                    self.name: value,
                    "status": summary.status(state),
                    "stable": state.stable,
                } | state.outputs

    def cycle_rows(self, diagram: Diagram, warnings: list[str]) -> Iterator[dict[str, Any]]:
        """The cycles on the branch from each Hopf point, with the range of each plain output."""
        plain = {
            name: item for name, item in self.plant.outputs.items() if not calls(item.formula.tree, OVER_TIME)
        }
        extremes = [
            Call(kind, (item.formula.tree,)) for item in plain.values() for kind in ("trough", "peak")
        ]
        hopfs, number = [item for item in diagram.bifurcations if item.type == "hopf"], 0
        while hopfs:
            start, number = hopfs.pop(0), number + 1
            value, last = start.value, None
            try:
                for last in cycles_from(self.solver, start.state, self.name, self.stops[0], self.stops[-1]):
                    value, period = (
                        last.values[self.name][0],
                        self.plant.layout.time_unit.from_base(last.span),
                    )
                    row = {
                        "branch": number,
                        self.name: self.unit.from_base(value),
                        "period": period,
                        "stable": last.stable,
                    }
                    for (name, item), pair in zip(
                        plain.items(), last.measure(extremes).reshape(-1, 2), strict=True
                    ):
                        row |= {
                            f"{name} min": item.unit.from_base(pair[0]),
                            f"{name} max": item.unit.from_base(pair[1]),
                        }
                    yield row | last.outputs
            except SolveError as error:
                warnings.append(
                    f"A branch of cycles stops at {self.name} = {self.unit.from_base(value):.6g}: {error}"
                )
            if last and swing(last) < SHRUNK:  # the Hopf point at its end needs no branch of its own
                hopfs = [item for item in hopfs if abs(item.value - value) > self.reach(value)]


def point_rows(points: Sequence[dict[str, Any]], names: Sequence[str]) -> list[dict[str, Any]]:
    """Points as the rows of a table."""
    rows = []
    for item in points:
        row = dict(zip(names, item["values"] if "values" in item else [item["value"]], strict=True))
        row |= {"status": item["status"], "stable": item["stable"]} | item["outputs"]
        rows.append(row | {key: item[key] for key in ("period",) if key in item})
    if any("message" in item for item in points):
        rows = [row | {"message": item.get("message", "")} for row, item in zip(rows, points, strict=True)]
    return rows


def failures(points: Sequence[dict[str, Any]]) -> list[str]:
    """A warning about the points that have no answer. If none has, that is an error."""
    failed = [item for item in points if "message" in item]
    if len(failed) == len(points):
        kind = InputError if all(item["status"] == "invalid" for item in failed) else SolveError
        raise kind(f"no point has an answer. The first: {failed[0]['message']}")
    return (
        [f"{len(failed)} of {len(points)} points have no answer. The first: {failed[0]['message']}"]
        if failed
        else []
    )


def sweep(
    plant: Description, along: Axis, tolerance: float, long_run: bool, cycles: bool, progress: Progress
) -> Result:
    if cycles and (plant.targets or plant.layout.forced):
        raise InputError(
            "branches of cycles are for plants with constant inputs and no targets. Ask for the long run."
        )
    study = Sweep(plant, along, tolerance, long_run)
    points, diagram = study.run(study.plant.layout.values, progress)
    warnings, units = failures(points), plant.units | {"period": plant.layout.time_unit.text}
    units |= {
        f"{name} {end}": item.unit.text for name, item in plant.outputs.items() for end in ("min", "max")
    }
    tables = {"points": records(point_rows(points, [along.name]), units)}
    if rows := list(study.branch_rows(diagram)):
        tables["branches"] = records(rows, units)
    if cycles and (rows := list(study.cycle_rows(diagram, warnings))):
        tables["cycles"] = records(rows, units)
    found = {
        "points": points,
        "bifurcations": study.bifurcations(diagram),
        "tables": tables,
        "warnings": warnings,
    }
    return summary.answer(
        plant, "sweep", "solved", "pseudo-arclength continuation", varied=[along.name], **found
    )
