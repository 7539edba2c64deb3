"""Small plants with known answers, written as a user would write them."""

import wwopt

DECAY = {
    "components": {"a": {"unit": "mg/l", "phase": "soluble"}},
    "parameters": {"k": "0.5 1/h"},
    "processes": {"decay": {"rate": "k * a", "stoichiometry": {"a": -1}}},
}


def decay(parameters=(), **reactor):
    """First-order decay with k theta = 2, fed 100 mg/l, with no recycle."""
    return wwopt.Plant(
        kinetics=DECAY,
        time_unit="h",
        parameters={"feed": "100 mg/l", **dict(parameters)},
        influent={"flow": "10 m3/h", "a": "feed"},
        reactors=[{"name": "basin", "volume": "40 m3", **reactor}],
        outputs={"out": "effluent.a"},
    )


def one_tank(theta=4.0, r=0.25, gamma=4.0, s_i=200.0, mu_max=0.2, K_x=80.0, d_x=0.005, Y_x=0.5):
    """Olsson's equations 2.5, 2.6 and 2.9: substrate, biomass and the washout time, without inerts."""
    eta = 1 + r - r * gamma
    s = K_x * (eta / theta + d_x) / (mu_max - d_x - eta / theta)
    x = Y_x * (s_i - s) / (d_x * theta + eta)
    return s, x, eta * (s_i + K_x) / (s_i * (mu_max - d_x) - K_x * d_x)
