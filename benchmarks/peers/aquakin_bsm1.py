"""BSM1 in aquakin. Usage: python aquakin_bsm1.py {steady,least_energy}"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import aquakin
import jax
import jax.numpy as jnp
from aquakin.core.model import CompiledModel
from aquakin.plant import Plant
from aquakin.plant.bsm import bsm1_warm_start, bsm2_asm1_model, build_bsm1
from aquakin.plant.bsm.bsm2 import BSM2_ASM1_PARAMETERS
from aquakin.plant.metrics import derived_TKN, derived_TSS

INFLUENT = {
    "SI": 30,
    "SS": 69.5,
    "XI": 51.2,
    "XS": 202.32,
    "XB_H": 28.17,
    "SNH": 31.56,
    "SND": 6.95,
    "XND": 10.59,
    "SALK": 7,
}
AERATED = (3, 4, 5)

# aquakin differentiates by parameters, and a tank's own kLa is not one. So aeration becomes a reaction,
# and a condition tells each tank which kLa is its own.
AERATION_AS_REACTION = """
model: {name: asm1_aerated, extends: asm1}
conditions:
  - {name: is_3, default: 0.0}
  - {name: is_4, default: 0.0}
  - {name: is_5, default: 0.0}
parameters:
  kla_3: {value: 240.0, units: 1/d}
  kla_4: {value: 240.0, units: 1/d}
  kla_5: {value: 84.0, units: 1/d}
reactions:
  - name: aeration
    rate: "(kla_3 * {is_3} + kla_4 * {is_4} + kla_5 * {is_5}) * (8 - [SO])"
    stoichiometry: {SO: 1.0}
"""


def build(kinetics: CompiledModel) -> tuple[Plant, CompiledModel, jax.Array]:
    """The plant with the Takacs settler, its kinetics at 15 C and its parameters."""
    model = bsm2_asm1_model(kinetics)
    plant = build_bsm1(model, use_takacs=True, conditions=model.condition_defaults() | {"T": 288.15})
    plant.add_influent("feed", model.influent(INFLUENT, Q=18446.0))
    values = {f"{model.name}.{name}": value for name, value in BSM2_ASM1_PARAMETERS.items()}
    return plant, model, plant.parameter_values(values)


def effluent(plant: Plant, state: jax.Array, params: jax.Array) -> jax.Array:
    return plant.outputs_at(0.0, state, params)["clarifier", "overflow"].C


def steady() -> dict[str, float]:
    plant, model, params = build(aquakin.load_model("asm1"))
    result = plant.steady_state(params, bsm1_warm_start(plant))
    if not result.converged:
        raise RuntimeError("no steady state was found")
    c = effluent(plant, result.state, params)
    return {
        "S_NH": float(c[model.species_index["SNH"]]),
        "S_NO": float(c[model.species_index["SNO"]]),
        "TSS": float(derived_TSS(c, model)),
    }


def least_energy() -> dict[str, float]:
    """Least AE + PE over the three kLa and Q_a, from the open-loop settings, with S_NH <= 4 and TN <= 18."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "asm1_aerated.yaml"
        path.write_text(AERATION_AS_REACTION)
        plant, model, params = build(aquakin.load_model_from_file(path))
    for k in AERATED:
        tank = plant.units[f"tank{k}"]
        plant.units[tank.name] = replace(tank, aeration=None, conditions=tank.conditions | {f"is_{k}": 1.0})
    names = [f"{model.name}.kla_{k}" for k in AERATED] + ["tank5_split.internal_recycle"]
    places = jnp.array([plant.parameter_index(name) for name in names])
    upper = jnp.array([360.0, 360.0, 360.0, 92230.0])  # the decisions are shares of these
    start = plant.steady_state(params, bsm1_warm_start(plant)).state

    def treated(shares: jax.Array) -> jax.Array:
        trial = params.at[places].set(shares * upper)
        return effluent(plant, plant.steady_state(trial, start).state, trial)

    def ammonium(shares: jax.Array) -> jax.Array:
        return treated(shares)[model.species_index["SNH"]]

    def nitrogen(shares: jax.Array) -> jax.Array:
        c = treated(shares)
        return derived_TKN(c, model, i_XB=0.08, i_XP=0.06) + c[model.species_index["SNO"]]

    def energy(shares: jax.Array) -> jax.Array:
        x = shares * upper
        return 8 / 1800 * 1333 * x[:3].sum() + 0.004 * x[3] + 0.008 * 18446 + 0.05 * 385

    default = params[places] / upper
    scale = float(energy(default))
    result = aquakin.optimize_design(
        lambda shares: energy(shares) / scale,
        [(0.0, 1.0)] * 4,
        constraints=[aquakin.Constraint(ammonium, upper=4.0), aquakin.Constraint(nitrogen, upper=18.0)],
        x0=default,
    )
    if not (result.success and result.feasible):
        raise RuntimeError(result.message)
    return {"energy": result.objective * scale}


def main() -> None:
    tasks = {"steady": steady, "least_energy": least_energy}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=tasks)
    task = tasks[parser.parse_args().task]
    start = perf_counter()
    answer = task()
    print(json.dumps({"seconds": perf_counter() - start, "answer": answer}))


if __name__ == "__main__":
    main()
