"""What a solution must pass before it is an answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from wwopt.analyses.state import State
from wwopt.description.expressions import Node, calls
from wwopt.errors import SolveError
from wwopt.numerics.mesh import NARROWEST, Mesh

MOST_ELEMENTS = 512
"""Along one reactor."""
MOST_UNKNOWNS = 4_000_000
_CLOSURE = 1e-6
_PLAINLY_COARSE = 20.0
_TIME = ""
"""The key of the mesh in time, which no reactor can have for its name."""

Meshes = Mapping[str, Mesh]
Resolve = Callable[[State, Meshes, Mesh | None], State]
"""Solves again, from a solution, on other meshes in length and in time."""


def converged(state: State, resolve: Resolve, tolerance: float, watched: Sequence[Node] = ()) -> State:
    """The solution on meshes so fine that halving them moves no output, or `watched` formula, by `tolerance`."""
    if not _collocated(state):
        return state
    outputs = [output.formula.tree for output in state.model.plant.outputs.values()]
    # Collocation is far more exact in its outputs than in its polynomials, so the first meshes are
    # tried as they are unless plainly too coarse. After a failed check the roughness guides them.
    wanted, floor, leeway, error = np.sqrt(tolerance), 1e-2, _PLAINLY_COARSE, np.inf
    for _ in range(16):
        meshes = _collocated(state)
        excess = {name: rough / wanted for name, rough in _roughness(state, floor).items()}
        if not np.isfinite(error) and not _undershoots(state, 100 * tolerance):
            excess = {
                name: item for name, item in excess.items() if name == _TIME
            }  # that mesh costs no new model
        changes = {
            name: meshes[name].adapted(item, coarsen=name == _TIME)
            for name, item in excess.items()
            if item.max() > leeway
        }
        if checking := all(len(mesh) == len(meshes[name]) for name, mesh in changes.items()):
            changes = {name: mesh.halved() for name, mesh in meshes.items()}
        time = changes.pop(_TIME, state.mesh)
        if any(len(mesh) > MOST_ELEMENTS or mesh.widths.min() < NARROWEST / 2 for mesh in changes.values()):
            break
        if time and len(time.nodes) * state.model.system.size > MOST_UNKNOWNS:
            break
        other = resolve(state, {**state.model.meshes, **changes}, time)
        if not checking:
            state, leeway = other, 4 * leeway
            continue
        error = max(_difference(state, other, trees) for trees in (outputs, watched))
        sound = not _undershoots(other, tolerance)
        if error <= tolerance and sound:
            return replace(other, coarse=state, mesh_error=error)
        if error < 10 * tolerance and sound:
            state, leeway = other, np.inf
        else:
            floor, leeway = floor / 30, 2.0
            wanted = min(wanted, max(rough.max() for rough in _roughness(state, floor).values()) / 8)
    reached = (
        f"the outputs still move by {error:.1g}" if np.isfinite(error) else "the profile is still too sharp"
    )
    raise SolveError(
        f"the mesh reached its limit and {reached}. Allow a larger tolerance, or smooth the inputs."
    )


def _collocated(state: State) -> dict[str, Mesh]:
    """The mesh along each reactor that has one to refine, and the mesh in time."""
    lengths = {name: mesh for name, mesh in state.model.meshes.items() if mesh.order > 1}
    return lengths | ({_TIME: state.mesh} if state.mesh else {})


def _roughness(state: State, floor: float) -> dict[str, np.ndarray]:
    """Of each element along each reactor, and of each element in time."""
    found: dict[str, np.ndarray] = {}
    for name, unit in state.model.sheet.units.items():
        if unit.mesh.order > 1:
            columns = state.x[:, unit.indices].transpose(1, 0, 2)
            floors = np.tile(floor * state.scale[unit.indices[0]], len(state.x))
            found[name] = unit.mesh.roughness(columns, floors)
    if state.mesh:
        found[_TIME] = state.mesh.roughness(state.x, floor * state.scale)
    return found


def _difference(coarse: State, fine: State, trees: Sequence[Node]) -> float:
    measure = fine.model.measure(trees)
    (rough, _), (exact, sizes) = coarse.probe(coarse.model.measure(trees)), fine.probe(measure)
    # The mean of a step function cannot converge quickly, and says nothing about the mesh.
    smooth = np.array([not calls(probe, ["step"]) for probe in measure.probes], dtype=bool)
    with np.errstate(invalid="ignore"):
        errors = np.abs(rough - exact) / (np.abs(exact) + 1e-2 * sizes + 1e-4)
    period = abs(coarse.span - fine.span) / fine.span if fine.mesh else 0.0
    return float(np.max(errors[smooth & np.isfinite(errors)], initial=period))


def _undershoots(state: State, tolerance: float) -> bool:
    """Whether a component that no process can overdraw is negative, which only a coarse mesh does."""
    safe = ~np.isin(state.model.kinds, exhaustible(state))
    return bool(np.any((state.x / state.scale)[:, safe] < -tolerance / 10)) and not _overdrawn(
        state, tolerance
    )


def exhaustible(state: State) -> list[str]:
    return [name for reactor in state.model.layout.vessels for name in reactor.kinetics.exhaustible]


def _overdrawn(state: State, tolerance: float) -> bool:
    return bool(
        np.any((state.x / state.scale)[:, np.isin(state.model.kinds, exhaustible(state))] < -tolerance)
    )


def closure(state: State) -> float:
    """The largest imbalance of a component over the whole plant, as a share of its turnover."""
    gains, sizes = (state.weights @ values for values in state.model.closure(state.x, state.p))
    return float(np.max(np.abs(gains) / (sizes + 1e-4 * sizes.max() + 1e-300)))


def unphysical(state: State, tolerance: float = 1e-4) -> str | None:
    """What is wrong with a solution that has a negative concentration."""
    lowest = state.x.min(axis=0)
    index = int(np.argmin(lowest / state.scale))
    if lowest[index] >= -tolerance / 10 * state.scale[index]:
        return None
    name, layout = str(state.model.kinds[index]), state.model.layout
    where = next(
        (key for key, unit in state.model.sheet.units.items() if index in unit.indices), "the settler"
    )
    unit = layout.kinetics.units[name]
    cause = f"{name} falls to {unit.from_base(lowest[index]):.3g} {unit.text} in {where}".replace("  ", " ")
    supply = (
        "more air"
        if name in layout.kinetics.components and layout.kinetics.components[name].phase == "gas"
        else "more of it"
    )
    return f"{cause}: the kinetics go on using it when none is left. Supply {supply}, or limit those rates by it."


def verified(state: State, tolerance: float) -> State:
    if cause := unphysical(state, tolerance):
        raise SolveError(f"the solution is not physical. {cause}")
    if not (imbalance := closure(state)) < _CLOSURE:
        raise SolveError(
            f"the mass balance closes only to {imbalance:.1g}. Check that solids are a sum of particles."
        )
    return state
