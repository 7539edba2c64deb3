"""The values of parameters and formulas, in any kind of number, at a time and a position."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

from wwopt.description.expressions import NUMPY, Expression, Functions, evaluate
from wwopt.description.parameters import Parameters, dependants

_AVERAGING_POINTS = 96


class Scope:
    """Evaluates formulas of the parameters.

    `given` holds the values of the independent parameters. `now` holds the time `t` and the present
    value of each schedule and series; without it they take their mean over the period. Likewise a
    profile takes its mean unless the scope is `at` a position.
    """

    def __init__(
        self,
        parameters: Parameters,
        given: Mapping[str, Sequence[Any]] | None = None,
        functions: Functions = NUMPY,
        now: Mapping[str, Any] | None = None,
    ) -> None:
        self.parameters, self.functions, self.now = parameters, functions, now
        self.given = given or {name: item.values for name, item in parameters.items()}
        zoned = [name for name, item in parameters.items() if item.kind == "zones"]
        local = dependants(parameters, [*zoned, "position"])
        self.local = [name for name in parameters if name in local]
        self.values: dict[str, Any] = {"position": 0.5, "t": 0.0} | dict(now or {})
        self.averaged = now is None and "period" in parameters
        # The period comes first, since averaging a formula of time needs it.
        for name in sorted(parameters, key=lambda name: name != "period"):
            if name not in self.values:
                self.values[name] = self._value(name)

    def _value(self, name: str) -> Any:
        formula = self.parameters[name].formula
        if formula:
            return self(formula)
        pieces = self.given[name]
        return pieces[0] if len(pieces) == 1 else sum(pieces) / len(pieces)

    def extended(self, values: Mapping[str, Any]) -> "Scope":
        """A copy of this scope that knows more names."""
        other = copy(self)
        other.values = self.values | dict(values)
        return other

    def at(self, position: float, zone_position: float) -> "Scope":
        """This scope at a position along a reactor, in the zone that holds `zone_position`."""
        here = self.extended({"position": float(position)})
        for name in self.local:
            if formula := self.parameters[name].formula:
                here.values[name] = here(formula)
            else:
                here.values[name] = self.given[name][int(zone_position * len(self.given[name]))]
        return here

    def __call__(self, formula: Expression) -> Any:
        node = formula.tree
        if not self.averaged or "t" not in formula.names:
            return evaluate(node, self.values.__getitem__, self.functions)
        period, count = self.values["period"], _AVERAGING_POINTS
        instants = (self.values | {"t": period * ((index + 0.5) / count)} for index in range(count))
        return sum(evaluate(node, values.__getitem__, self.functions) for values in instants) / count
