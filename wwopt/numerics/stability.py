"""Eigenvalues of a steady state."""

import numpy as np

from wwopt.errors import SolveError
from wwopt.numerics.sparse import Sparse
from wwopt.numerics.system import System

_DENSE_UP_TO = 320
_SLOWEST_MODES = 40
_NO_DERIVATIVE = "the rates have no derivative at the steady state. Check them for overflow and sqrt(0)."


def eigen(matrix: Sparse, mass: np.ndarray, vectors: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The finite eigenvalues, and if asked their vectors as columns. A large matrix gives its slowest."""
    if len(mass) > _DENSE_UP_TO:
        return _slowest(matrix, mass)
    dense, slow = matrix.dense(), mass > 0
    following = np.zeros((0, slow.sum()))
    if not slow.all():
        following = -np.linalg.solve(dense[~slow][:, ~slow], dense[~slow][:, slow])
        dense = dense[slow][:, slow] + dense[slow][:, ~slow] @ following
    if not vectors:
        return np.linalg.eigvals(dense), np.empty(0)
    values, reduced = np.linalg.eig(dense)
    full = np.zeros((len(mass), len(values)), dtype=complex)
    full[slow], full[~slow] = reduced, following @ reduced
    return values, full


def _slowest(matrix: Sparse, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    shift = 1e-6 * np.median(np.abs(matrix.values[matrix.rows == matrix.columns]))
    solve = matrix.plus_diagonal(-shift * mass).solver(np.ones(len(mass)))
    operator = LinearOperator(matrix.shape, lambda v: solve(mass * v), dtype=float)
    start = np.random.default_rng(0).uniform(0.5, 1.5, len(mass))
    try:
        inverse, vectors = eigs(operator, _SLOWEST_MODES, v0=start, tol=1e-10, maxiter=30)
    except ArpackNoConvergence as partial:
        inverse, vectors = partial.eigenvalues, partial.eigenvectors
    if not len(inverse):
        raise SolveError("the eigenvalues did not converge, so stability is unknown. Use fewer reactors.")
    return shift + 1 / inverse, vectors


def leading(matrix: Sparse, mass: np.ndarray) -> tuple[complex, np.ndarray]:
    try:
        values, vectors = eigen(matrix, mass, vectors=True)
    except np.linalg.LinAlgError:
        raise SolveError(_NO_DERIVATIVE) from None
    index = np.argmax(values.real)
    return complex(values[index]), vectors[:, index]


def spectrum(system: System, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The eigenvalues, fastest growing first. A real part within rounding of zero counts as zero."""
    _, jacobian = system.linearise(x, p)
    diagonal = np.zeros(system.size)
    on = jacobian.rows == jacobian.columns
    diagonal[jacobian.rows[on]] = jacobian.values[on]
    alone = np.array([block[0] for block in system.blocks if len(block) == 1], dtype=int)
    try:
        groups = [eigen(jacobian.block(b, b), system.mass[b])[0] for b in system.blocks if len(b) > 1]
    except np.linalg.LinAlgError:
        raise SolveError(_NO_DERIVATIVE) from None
    values = np.concatenate([diagonal[alone[system.mass[alone] > 0]], *groups]).astype(complex)
    values.real[np.abs(values.real) < 1e-14 * np.abs(diagonal).max()] = 0.0
    return values[np.argsort(-values.real, kind="stable")]


def invasion(system: System, x: np.ndarray, p: np.ndarray, absent: np.ndarray) -> tuple[float, np.ndarray]:
    """How fast a trace of the `absent` states would grow, and the make-up that it settles to.

    A rate may depend on the ratio of two absent states, and then has no derivative at zero. So the
    Jacobian is taken at a trace, whose make-up is renewed until it is the leading eigenvector.
    """
    size = 1e-18 * system.scale(x).max()
    trace, growth = np.zeros(system.size), np.inf
    trace[absent] = 1.0
    for _ in range(30):
        _, jacobian = system.linearise(x + size * trace, p)
        value, vector = leading(jacobian.block(absent, absent), system.mass[absent])
        trace[absent] = np.abs(vector) / np.abs(vector).max() + 1e-9
        growth, previous = value.real, growth
        if abs(growth - previous) <= 1e-10 * np.abs(jacobian.values).mean():
            break
    return growth, trace
