"""Pyomo expressions to CasADi graphs, for exact sparse derivatives, and back again for executables."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import casadi as ca
from pyomo.core import Expr_if, cos, exp, log, sin, sqrt, tanh, value
from pyomo.core.expr import numeric_expr, relational_expr

from wwopt.errors import InputError

# SX.binary is ten times faster than CasADi's overloaded operators.
_BINARY = (
    (numeric_expr.SumExpression, ca.OP_ADD),
    (numeric_expr.ProductExpression, ca.OP_MUL),
    (numeric_expr.DivisionExpression, ca.OP_DIV),
    (numeric_expr.PowExpression, ca.OP_POW),
    (relational_expr.InequalityExpression, ca.OP_LE),
)
_UNARY = {
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "sin": sin,
    "cos": cos,
    "tanh": tanh,
    "fabs": abs,
    "neg": operator.neg,
}
_CODES = {name: getattr(ca, f"OP_{name.upper()}") for name in _UNARY}


class Translator:
    """Translates expressions, each shared part once.

    A variable becomes its symbol, or the expression that defines it, or else its present value.
    """

    def __init__(self, symbols: Iterable[tuple[Any, ca.SX]], definitions: Mapping[int, Any]) -> None:
        # Each entry keeps its Pyomo node alive, so that no other node can take its id.
        self._done = {id(variable): (variable, symbol) for variable, symbol in symbols}
        self._numbers: dict[float, ca.SX] = {}
        self._definitions = definitions
        self._codes: dict[type, int | None] = {}

    def __call__(self, expressions: Iterable[Any]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *map(self._translate, expressions))

    def _translate(self, root: Any) -> ca.SX:
        done, pending = self._done, [root]
        while pending:
            node = pending[-1]
            if id(node) in done:
                pending.pop()
                continue
            if id(node) in self._definitions:
                parts = [self._definitions[id(node)]]
            else:
                parts = node.args if hasattr(node, "args") else []
            missing = [part for part in parts if id(part) not in done]
            if missing:
                pending += missing
            else:
                done[id(node)] = (node, self._combine(node, [done[id(part)][1] for part in parts]))
        return done[id(root)][1]

    def _combine(self, node: Any, parts: list[ca.SX]) -> ca.SX:
        if not parts:
            number = float(value(node))
            if number not in self._numbers:
                self._numbers[number] = ca.SX(number)
            return self._numbers[number]
        if type(node) not in self._codes:
            self._codes[type(node)] = next((code for kind, code in _BINARY if isinstance(node, kind)), None)
        if (code := self._codes[type(node)]) == ca.OP_POW:
            return parts[0] ** parts[1]
        if code is not None:
            return reduce(lambda a, b: ca.SX.binary(code, a, b), parts)
        if id(node) in self._definitions or node.is_named_expression_type():
            return parts[0]
        if isinstance(node, numeric_expr.Expr_ifExpression):
            return parts[0] * parts[1] + (1 - parts[0]) * parts[2]
        name = {"abs": "fabs"}.get(node.getname(), node.getname())
        if name not in _CODES:
            raise InputError(
                f"the Pyomo function '{name}' is not supported. Use one of: {', '.join(_UNARY)}."
            )
        return ca.SX.unary(_CODES[name], parts[0])


_BACK: dict[int, Callable[..., Any]] = {_CODES[name]: function for name, function in _UNARY.items()} | {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
    ca.OP_LE: lambda a, b: Expr_if(a <= b, 1, 0),
    ca.OP_FMAX: lambda a, b: (a + b + abs(a - b)) / 2,
    ca.OP_FMIN: lambda a, b: (a + b - abs(a - b)) / 2,
}


def to_pyomo(function: ca.Function, variables: list[Any], name: Callable[[Any], Any]) -> list[Any]:
    """The dense output of a function of one vector. `name` wraps each part that is used more than once."""
    steps = [
        (function.instruction_id(k), function.instruction_input(k), function.instruction_output(k))
        for k in range(function.n_instructions())
    ]
    uses: Counter[int] = Counter()
    writer: dict[int, int] = {}
    for k, (code, inputs, outputs) in enumerate(steps):
        if code not in (ca.OP_INPUT, ca.OP_CONST):
            uses.update(writer[slot] for slot in inputs)
        if code != ca.OP_OUTPUT:
            writer[outputs[0]] = k
    work: dict[int, Any] = {}
    results: list[Any] = [0.0] * function.nnz_out(0)
    for k, (code, inputs, outputs) in enumerate(steps):
        if code == ca.OP_OUTPUT:
            results[outputs[1]] = work[inputs[0]]
        elif code == ca.OP_INPUT:
            work[outputs[0]] = variables[inputs[1]]
        elif code == ca.OP_CONST:
            work[outputs[0]] = function.instruction_constant(k)
        else:
            result = _BACK[code](*(work[slot] for slot in inputs))
            work[outputs[0]] = name(result) if uses[k] > 1 else result
    return results
