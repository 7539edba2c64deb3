"""Operating targets: find the inputs that hold a DO, a sludge age or any other quantity."""

from collections.abc import Callable

import numpy as np

from wwopt.analyses.state import State
from wwopt.description.expressions import Call, Node
from wwopt.description.plant import Description, Limit, Values
from wwopt.errors import InfeasibleError, SolveError


def sides(limits: "list[Limit] | tuple[Limit, ...]") -> list[Node]:
    """The value and the bound of each limit, in turn."""
    return [side.formula.tree for limit in limits for side in (limit.value, limit.bound)]


def misses(plant: Description) -> list[Node]:
    """A formula for each target that is zero where it is met."""
    return [Call("-", tuple(sides([target.limit]))) for target in plant.targets]


def meet_targets(state: State, follow: Callable[[Values, State], State]) -> State:
    """The solution with every target met, by Newton's method on their inputs within their bounds.

    `follow` solves the plant for given inputs, starting from a nearby solution.
    """
    targets = state.model.plant.targets
    if not targets:
        return state
    trees = sides([target.limit for target in targets])
    names = [target.by.parameter.name for target in targets]
    lower, upper = np.array([(target.by.lower, target.by.upper) for target in targets]).T
    inputs = np.array([state.values[name][0] for name in names])
    typical = np.where(np.isfinite(upper), upper - lower, np.maximum(np.abs(inputs), 1.0))
    goal = np.abs(state.measure(trees)[1::2])
    goal[goal == 0] = 1.0

    def at(inputs: np.ndarray, near: State) -> tuple[State, np.ndarray]:
        changes = {name: (float(value),) for name, value in zip(names, inputs, strict=True)}
        found = follow({**near.values, **changes}, near)
        both = found.measure(trees)
        return found, (both[::2] - both[1::2]) / goal

    def descend(inputs: np.ndarray, state: State) -> tuple[np.ndarray, State, np.ndarray]:
        state, miss = at(inputs, state)
        for _ in range(40):
            if np.all(np.abs(miss) < 1e-9):
                break
            nudges = np.diag(1e-6 * (np.abs(inputs) + 1e-3 * typical))
            slopes = np.transpose([(at(inputs + nudge, state)[1] - miss) / nudge.sum() for nudge in nudges])
            free, step = np.ones(len(inputs), dtype=bool), np.zeros(len(inputs))
            if not np.all(np.isfinite(slopes)):
                break
            for _ in names:  # an input that presses on its bound gives up its target
                step[:] = 0.0
                step[free] = (
                    -np.linalg.lstsq(slopes[free][:, free] * typical[free], miss[free])[0] * typical[free]
                )
                free &= ~((inputs <= lower) & (step < 0) | (inputs >= upper) & (step > 0))
            step *= free / max(1.0, np.max(np.abs(step) / (np.abs(inputs) + 0.05 * typical)))
            for damping in 0.5 ** np.arange(8 if step.any() else 0):
                trial = np.clip(inputs + damping * step, lower, upper)
                try:
                    found, missed = at(trial, state)
                except SolveError:
                    continue
                if np.linalg.norm(missed[free]) < np.linalg.norm(miss[free]):
                    inputs, state, miss = trial, found, missed
                    break
            else:
                break
        return inputs, state, miss

    inputs, state, miss = descend(np.clip(inputs, lower, upper), state)
    for retry in range(len(targets) + 1):
        worst = int(np.argmax(np.nan_to_num(np.abs(miss), nan=np.inf)))
        if abs(miss[worst]) < 1e-7:
            return state
        if retry == len(targets):
            break
        # Newton's method stalls where the response is flat, as under washout. Look along the whole range.
        top = upper[worst] if np.isfinite(upper[worst]) else lower[worst] + 30 * typical[worst]
        best, least = inputs, np.nan_to_num(abs(miss[worst]), nan=np.inf)
        for share in (0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1):
            trial = np.where(np.arange(len(inputs)) == worst, lower + share * (top - lower), inputs)
            try:
                missed = at(trial, state)[1][worst]
            except SolveError:
                continue
            distance = abs(missed) * (1e-6 if missed * miss[worst] < 0 else 1.0)
            best, least = (trial, distance) if distance < least else (best, least)
        if best is inputs:
            break
        inputs, state, miss = descend(best, state)
    stopped = np.flatnonzero(((inputs <= lower) | (inputs >= upper)) & ~(np.abs(miss) < 1e-7))
    raise _out_of_reach(state, int(stopped[0]) if len(stopped) else worst)


def _out_of_reach(state: State, index: int) -> InfeasibleError:
    target = state.model.plant.targets[index]
    limit, parameter = target.limit, target.by.parameter
    value, best = state.values[parameter.name][0], state.measure(sides([limit]))[0]
    setting = parameter.unit.show(value)
    if target.by.lower < value < target.by.upper:
        stop, remedy = (
            f"it comes nearest with {parameter.name} = {setting}",
            "Change the target or its input.",
        )
    else:
        side = "min" if value <= target.by.lower else "max"
        stop, remedy = (
            f"{parameter.name} stops at its {side} of {setting}",
            "Widen that, or change the target.",
        )
    reached = f"{limit.value.formula.text} is {limit.value.unit.show(best)}"
    cause = f"the target '{limit.text}' is out of reach: {stop}, where {reached}. {remedy}"
    return InfeasibleError(
        f"{limit.value.formula.place}: {cause}", limit.text, limit.value.unit.from_base(best)
    )
