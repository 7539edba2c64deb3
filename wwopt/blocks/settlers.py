"""The settler blocks. Each turns its feed into an `effluent` and an `underflow`."""

from itertools import pairwise
from typing import Any

from pyomo.core import Block, Constraint, Expression, Var, exp, log

from wwopt.blocks.ledger import PYOMO, Composition, Ledger
from wwopt.description.hydraulics import Flows
from wwopt.description.kinetics import Kinetics, Mixture
from wwopt.description.plant import Settler

_least, _most = PYOMO["min"], PYOMO["max"]


class CompactionSettler:
    """Thickens the solids by a fixed ratio, lets a fixed share escape, and has no dynamics."""

    def __init__(
        self, block: Block, settler: Settler, kinetics: Kinetics, feed: Mixture, flows: Flows
    ) -> None:
        scope = feed.scope
        escape, names = scope(settler.settings["escape"]), list(kinetics.components)

        def scaled(name: str, factor: Any) -> Any:
            return feed[name] * (1 + scope(settler.thickens[name]) * (factor - 1))

        spent = [name for name in names if settler.deaerates and kinetics.components[name].phase == "gas"]
        block.effluent = Expression(names, rule=lambda _, name: scaled(name, escape))
        block.underflow = Expression(
            names, rule=lambda _, name: 0 if name in spent else scaled(name, flows.ratio)
        )
        self.effluent, self.underflow = dict(block.effluent.items()), dict(block.underflow.items())
        self.consumed: Composition = {
            name: (flows.returned + flows.waste) * scaled(name, flows.ratio) for name in spent
        }
        self.own = {"ratio": flows.ratio}
        if "solids" in kinetics.terms:
            sludge = Mixture(kinetics, self.underflow, scope)["solids"]
            self.own["inventory"] = scope(settler.settings["sludge_volume"]) * sludge


class LayeredSettler:
    """Takacs' layers, counted from the top. Particles keep the make-up that they have in the feed."""

    def __init__(
        self,
        block: Block,
        settler: Settler,
        kinetics: Kinetics,
        feed: Mixture,
        flows: Flows,
        ledger: Ledger,
        rounding: Any,
    ) -> None:
        setting = {key: feed.scope(formula) for key, formula in settler.settings.items()}
        layers, inlet = range(settler.layers), settler.feed_layer - 1
        particles = [name for name, item in kinetics.components.items() if item.phase == "particulate"]
        carried = ["solids", *(name for name in kinetics.components if name not in particles)]
        block.c = Var(layers, carried)
        self.indices = [[ledger.declare(block.c[m, name], name) for name in carried] for m in layers]
        solids = [block.c[m, "solids"] for m in layers]
        height = setting["depth"] / settler.layers
        up, down = flows.effluent / setting["area"], (flows.returned + flows.waste) / setting["area"]
        settling = [0.0, *_settling_fluxes(solids, feed["solids"], setting, rounding), 0.0]

        def accumulation(_: Block, m: int, name: str) -> Any:
            if m == inlet:
                change = (up + down) * (feed[name] - block.c[m, name])
            else:
                speed, source = (up, m + 1) if m < inlet else (down, m - 1)
                change = speed * (block.c[source, name] - block.c[m, name])
            return (change + settling[m] - settling[m + 1] if name == "solids" else change) / height

        block.accumulation = Expression(layers, carried, rule=accumulation)
        block.balance = Constraint(
            layers, carried, rule=lambda b, *i: ledger.balance(b.c[i], b.accumulation[i])
        )

        def leaving(m: int) -> Composition:
            thickening = solids[m] / (feed["solids"] + 1e-30)
            return {
                name: feed[name] * thickening if name in particles else block.c[m, name]
                for name in kinetics.components
            }

        self.effluent, self.underflow = leaving(layers[0]), leaving(layers[-1])
        self.consumed: Composition = {}
        self.own = {
            "inventory": setting["area"] * height * sum(solids),
            "blanket": height * _layers_in_blanket(solids, setting["blanket_solids"]),
            "#overload": solids[inlet] - setting["blanket_solids"],
        }


def _settling_fluxes(solids: list[Any], fed: Any, setting: dict[str, Any], rounding: Any) -> list[Any]:
    """Godunov's flux from each layer into the next.

    It equals Takacs' `min` rule wherever the solids increase downwards, but has no tie between equal
    layers, on which Newton's method and collocation would stumble.
    """
    v0, v0_max, r_h, r_p = (setting[key] for key in ("v0", "v0_max", "r_h", "r_p"))
    unsettleable = setting["f_ns"] * fed

    def flux(x: Any) -> Any:
        free = _most(x - unsettleable, 0.0)
        return x * _rounded_least(v0_max, v0 * (exp(-r_h * free) - exp(-r_p * free)), rounding / 10)

    # The flux peaks where its slope vanishes, or further on where the cap on the velocity ends.
    # The peak is flat, so the few unsettleable solids can be left out of finding it.
    peak = capped = 1 / r_h
    for _ in range(6):
        tail = exp((r_h - r_p) * peak)
        peak = peak + 0.7 * ((1 + (r_p * peak - 1) * tail) / r_h - peak)
        capped = _most(log(v0 / v0_max * (1 - exp((r_h - r_p) * capped))) / r_h, 1 / r_h)
    peak = _most(peak, capped)
    return [
        _rounded_least(flux(_least(above, peak)), flux(_most(below, peak)), rounding)
        for above, below in pairwise(solids)
    ]


def _rounded_least(a: Any, b: Any, rounding: Any) -> Any:
    """min(a, b), exact unless the two differ by less than the share `rounding`; twice differentiable."""
    width = rounding * abs(a + b) / 2 + 1e-12
    overlap = _most(1 - abs(a - b) / width, 0.0)
    return _least(a, b) - width * overlap**3 / 6


def _layers_in_blanket(solids: list[Any], threshold: Any) -> Any:
    """The height at which the solids cross the threshold, linear between the middles of the layers."""
    step = PYOMO["step"]
    between = (
        _least(_most((_most(a, b) - threshold) / (abs(a - b) + 1e-6), 0.0), 1.0) for a, b in pairwise(solids)
    )
    return (step(solids[0] - threshold) + step(solids[-1] - threshold)) / 2 + sum(between)
