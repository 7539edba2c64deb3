"""From which residence time do the large-residence-time formulas describe the disintegration plant?

Alharbi et al. (2014), equations 26 to 31, in its dimensionless terms. The paper omits the coefficient a1 of
the inert solids, which is derived here from the same balances.
"""

from pathlib import Path
from types import SimpleNamespace

import pandas as pd

import wwopt
from wwopt.studies._publish import panels, publish


def asymptotes(plant: wwopt.Plant, tau: pd.Series) -> dict[str, pd.Series]:
    """Each quantity to first order in 1 / tau."""
    p = SimpleNamespace(**plant.parameters)
    u, f_i, E = 1 - p.R + p.D, 1 - p.f_s, 1 - p.f_s * p.a_gs
    S_limit, S1 = p.k_d / (1 - p.k_d), u / (1 - p.k_d) ** 2
    food = p.S0 + p.a_gh * p.Xs0 - S_limit
    loss = u * E - p.D * p.y_i * f_i
    Xi_limit = (E * p.Xi0 + f_i * food) / loss
    a0 = (u * food + p.D * p.y_i * p.Xi0) / (p.k_d * loss)
    survivors = p.D**2 * p.V * Xi_limit / (p.beta * p.gamma_i)
    released = p.D * (p.alpha * p.a_gs + p.a_gh * (1 - p.alpha - p.f_p) + p.y_i * p.f_p)
    rest = a0 * (released - u) - S1 - p.a_gh * (1 - p.R) * p.Xs0 / p.k_h - p.y_i * survivors
    a1 = (E * survivors + f_i * rest) / loss
    X_b, X_i, X_s = a0 / tau, Xi_limit + a1 / tau, p.Xs0 / p.k_h / tau
    return {"VSS": X_b + X_i + X_s, "COD": S_limit + S1 / tau + p.a_gh * X_s, "X_b": X_b, "X_i": X_i}


def main(folder: Path) -> None:
    plant = wwopt.load("sludge_disintegration").set(R=0.8)
    plant = plant.replace(outputs={"X_b": "reactor.X_b", "X_i": "reactor.X_i"})
    solved = plant.sweep("tau", "1:10000:41:log").table()
    formulas = pd.DataFrame(asymptotes(plant, solved.tau))
    errors = (100 * (formulas / solved[formulas.columns] - 1).abs()).assign(tau=solved.tau)
    errors.attrs["units"] = dict.fromkeys(formulas, "%")
    for name in formulas:
        good = errors.tau[errors[name][::-1].cummax()[::-1] < 1].min()
        print(f"The formula for {name} is within 1 % from tau = {good:.3g} on.")

    figure, (left, middle, right) = panels(3)
    both = pd.concat([solved.assign(source="solved"), formulas.assign(tau=solved.tau, source="formula")])
    wwopt.chart(both, "tau", "VSS", by="source", log="x", ax=left, title="Solids")
    wwopt.chart(both, "tau", "COD", by="source", log="xy", ax=middle, title="Effluent")
    wwopt.chart(errors, "tau", list(formulas), log="xy", ax=right, title="Error of the formulas")
    right.set_ylabel("error [%]")
    publish(folder, values=both[["source", "tau", *formulas]], errors=errors, long_residence=figure)
