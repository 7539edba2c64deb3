"""The reactor block: mixed tanks, plug flow and dispersed flow, from one balance.

Along the length z from 0 to 1, with the mass flow F = q c,

    V dc/dt = -dF/dz + feed + dispersion + V (reaction + aeration).

Radau collocation with one point in each of n equal elements is exactly n mixed tanks in series.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, Var
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins.colloc import Collocation_Discretization_Transformation as Collocation

from wwopt.blocks.ledger import PYOMO, Composition, Ledger
from wwopt.description.kinetics import Mixture
from wwopt.description.plant import Layout, Reactor
from wwopt.description.scope import Scope
from wwopt.numerics.mesh import Mesh, basis, slopes

_ELEMENTS, _ORDER = 6, 5


def first_mesh(layout: Layout, reactor: Reactor) -> Mesh:
    """The tanks themselves, or a coarse mesh with an edge at each zone and at the ends of the feed."""
    if reactor.type == "tank":
        return Mesh.over([], reactor.count, 1)
    zones = [edge for count in layout.zone_counts(reactor).values() for edge in np.arange(count) / count]
    channels = sum(other.type != "tank" for other in layout.vessels)
    # A feed edge within the narrowest element of a zone edge shares that edge.
    ends = [end for end in reactor.spread or () if all(abs(end - edge) > 5e-5 for edge in (*zones, 0, 1))]
    return Mesh.over([*zones, *ends], max(_ELEMENTS // channels, 2), _ORDER)


@lru_cache(256)
def _interpolation(order: int, local: float, with_left: bool) -> list[float]:
    """Kept, since every element is sampled at the same places."""
    return basis(order, np.array([local]), with_left)[0].round(14).tolist()


class ReactorUnit:
    """Declares its states when made, so that streams can refer to them, and is then `connect`ed."""

    def __init__(
        self, block: Block, reactor: Reactor, mesh: Mesh, names: list[str], scope: Scope, ledger: Ledger
    ) -> None:
        self.block, self.reactor, self.mesh = block, reactor, mesh
        self.names, self.scope, self.ledger = names, scope, ledger
        block.z = ContinuousSet(initialize=mesh.edges.tolist())
        block.mass_flow = Var(block.z, names)
        block.slope = DerivativeVar(block.mass_flow, wrt=block.z)
        Collocation().apply_to(block, nfe=len(mesh), ncp=mesh.order, wrt=block.z)
        ledger.define(block.slope_disc_eq)
        self.points = list(block.z)[1:]
        block.c = Var(self.points, names)
        self.nodes = [{name: block.c[z, name] for name in names} for z in self.points]
        dynamic = not reactor.quasi_steady
        self.indices = np.array(
            [[ledger.declare(node[name], name, dynamic) for name in names] for node in self.nodes]
        )
        self.volume = scope(reactor.volume)
        self.outlet = self.nodes[-1]
        # Positions at which the parameters are the same share one scope, and so their expressions.
        self._zones = [len(item.values) for item in scope.parameters.values() if item.kind == "zones"]
        formulas = (reactor.kla, *(item.formula for item in scope.parameters.values() if item.formula))
        self._graded = any("position" in formula.names for formula in formulas)
        self._between: dict[tuple[float, int], Mixture] = {}
        self._scopes: dict[tuple, Scope] = {}
        self._matrices: dict[Scope, dict[str, Composition]] = {}

    def connect(self, flow: Any, load: Composition, feed_flow: Any, feed: Composition) -> None:
        """`flow` brings `load` from the plant to the inlet; the influent enters there or along the way."""
        block, mesh, ledger = self.block, self.mesh, self.ledger
        self.flow, self.feed_flow, self._whole_flow = flow, feed_flow, flow + feed_flow
        at_inlet = 0.0 if self.reactor.spread else feed_flow
        self.inlet = {name: load[name] + PYOMO["*"](at_inlet, feed[name]) for name in self.names}
        middles = np.repeat(mesh.middles, mesh.order)
        places = zip(self.nodes, mesh.nodes.tolist(), middles, strict=True)
        self.cells = [self._cell(node.__getitem__, position, middle) for node, position, middle in places]
        carried = {0: self.inlet} | {
            z: {name: cell["flow"] * cell[name] for name in self.names}
            for z, cell in zip(self.points, self.cells, strict=True)
        }
        block.carried = Constraint(
            block.z, self.names, rule=lambda b, z, j: b.mass_flow[z, j] == carried[z][j]
        )
        ledger.define(block.carried)
        self.sources = [self._sources(cell) for cell in self.cells]
        feeding = np.repeat(
            np.diff([self._fed(edge) for edge in mesh.edges]) / mesh.widths, mesh.order
        ).tolist()
        mixing = self._dispersion() if self.reactor.peclet else None
        position = {z: k for k, z in enumerate(self.points)}

        def accumulation(_: Block, z: float, name: str) -> Any:
            k = position[z]
            transport = -block.slope[z, name]
            if feeding[k]:
                transport += feeding[k] * feed_flow * feed[name]
            if mixing:
                transport += mixing[name][k]
            return transport / self.volume + self.sources[k][name]

        block.accumulation = Expression(self.points, self.names, rule=accumulation)
        block.balance = Constraint(
            self.points, self.names, rule=lambda b, *i: ledger.balance(b.c[i], b.accumulation[i])
        )

    def _fed(self, position: float) -> float:
        """The share of this reactor's feed that has entered by a position."""
        return float(np.interp(position, self.reactor.spread, (0, 1))) if self.reactor.spread else 1.0

    def _cell(self, concentrations: Callable[[str], Any], position: float, middle: float) -> Mixture:
        """Every quantity that has a name at one position, in the element with that `middle`."""
        flow = self.flow + self._fed(position) * self.feed_flow if self.reactor.spread else self._whole_flow
        position = middle if self.reactor.type == "tank" else position
        key = (position, middle) if self._graded else tuple(int(middle * count) for count in self._zones)
        if key not in self._scopes:
            self._scopes[key] = self.scope.at(position, middle)
        scope = self._scopes[key]
        own = {
            "flow": flow,
            "volume": self.volume,
            "kla": scope(self.reactor.kla),
            "#position": float(position),
        }
        return Mixture(self.reactor.kinetics, own, scope, concentrations)

    def _sources(self, cell: Mixture) -> Composition:
        kinetics, scope = self.reactor.kinetics, cell.scope
        if scope not in self._matrices:
            self._matrices[scope] = kinetics.matrix(scope)
        sources: Composition = dict.fromkeys(self.names, 0.0)
        for name, column in self._matrices[scope].items():
            sources[name] = sum(coefficient * cell[process] for process, coefficient in column.items())
            gas = kinetics.components[name]
            if gas.saturation and gas.transfer:
                deficit = scope(gas.saturation) - cell[name]
                sources[name] += PYOMO["*"](cell["kla"], scope(gas.transfer) * deficit)
        return sources

    def _dispersion(self) -> dict[str, list[Any]]:
        """d/dz (q/Pe dc/dz) in weak form, which is stable at any Pe and meets Danckwerts' conditions."""
        mesh, order = self.mesh, self.mesh.order
        assert self.reactor.peclet
        peclet, weights = self.scope(self.reactor.peclet), mesh.weights.tolist()
        mixing: dict[str, list[Any]] = {name: [0.0] * len(weights) for name in self.names}
        for k, cell in enumerate(self.cells):
            element = k // order
            row = (slopes(order, element > 0)[k % order] / mesh.widths[element]).tolist()
            stencil = list(enumerate(row, (element + 1) * order - len(row)))
            conductance = weights[k] * cell["flow"] / peclet
            for name in self.names:
                flux = conductance * sum(weight * self.nodes[i][name] for i, weight in stencil)
                for i, weight in stencil:
                    mixing[name][i] = mixing[name][i] - weight / weights[i] * flux
        return mixing

    def at(self, position: float, element: int | None = None) -> Mixture:
        """Every named quantity at any position, from the element's polynomial."""
        element = int(self.mesh.locate(np.array(position))[0]) if element is None else element
        if self.reactor.type == "tank":
            return self.cells[element]
        if (position, element) not in self._between:
            self._between[position, element] = self._interpolated(position, element)
        return self._between[position, element]

    def _interpolated(self, position: float, element: int) -> Mixture:
        mesh, order = self.mesh, self.mesh.order
        nodes = self.nodes[element * order : (element + 1) * order]
        if element:
            nodes = [self.nodes[element * order - 1], *nodes]
        elif self.reactor.type == "plug_flow" and not self.reactor.spread:
            nodes = [{name: load / self._whole_flow for name, load in self.inlet.items()}, *nodes]
        local = (position - mesh.edges[element]) / mesh.widths[element]
        weights = _interpolation(order, round(float(local), 13), len(nodes) > order)

        def mixed(name: str) -> Any:
            return sum(weight * node[name] for weight, node in zip(weights, nodes, strict=True) if weight)

        return self._cell(mixed, position, mesh.middles[element])

    def along(self, start: float, end: float) -> list[list[Mixture]]:
        """The same at enough positions to find an extreme: at `start`, then a list for each element."""
        mesh = self.mesh
        inside = np.flatnonzero((mesh.edges[1:] > start + 1e-12) & (mesh.edges[:-1] < end - 1e-12)).tolist()
        if not inside or self.reactor.type == "tank":
            return [[self.cells[element] for element in inside] or [self.at(start)]]
        samples = [[self.at(start, inside[0])]]
        for element in inside:
            ends = max(start, mesh.edges[element]), min(end, mesh.edges[element + 1])
            positions = np.linspace(*ends, 2 * mesh.order + 1)[1:].tolist()
            samples.append([self.at(position, element) for position in positions])
        return samples

    def total(self, values: list[Any]) -> Any:
        """The integral over the volume of something that is given at the nodes."""
        return self.volume * sum(
            w * value for w, value in zip(self.mesh.weights.tolist(), values, strict=True)
        )
