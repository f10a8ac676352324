"""Linear algebra for Metzler matrices, which have no negative entry off the diagonal.

Small matrices are dense and large ones are sparse. A class is a strongly connected component of types.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from epika.compiler.ir.arrays import Floats, Ints

Matrix = Any
"""A numpy array or a scipy sparse array. Entry [i, j] is the contribution of type j to type i."""
Mask = NDArray[np.bool_]

DENSE = 200
_DIRECT = 12
_ITERATIONS = 500


def matrix(rows: Ints, columns: Ints, values: Floats, size: int) -> Matrix:
    """Builds a square matrix from coordinates, adding up entries at the same place."""
    if size <= DENSE:
        return np.bincount(rows * size + columns, values, size * size).reshape(size, size).astype(float)
    made = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    made.eliminate_zeros()
    return made


def dense(given: Matrix) -> Floats:
    return np.asarray(given.toarray() if sparse.issparse(given) else given)


def block(given: Matrix, rows: Ints, columns: Ints | None = None) -> Matrix:
    part = given[rows][:, rows if columns is None else columns]
    return dense(part) if max(part.shape) <= DENSE else part


def plus_diagonal(given: Matrix, values: Floats | float) -> Matrix:
    diagonal = np.full(given.shape[0], values)
    return given + (sparse.diags_array(diagonal) if sparse.issparse(given) else np.diag(diagonal))


def solver(given: Matrix) -> Callable[[Floats], Floats]:
    """Factorises a matrix and returns a function that solves with it. A singular one gives inf or NaN."""
    if sparse.issparse(given):
        try:
            return splu(sparse.csc_array(given)).solve
        except RuntimeError:
            return lambda right: right * np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        factors = linalg.lu_factor(given, check_finite=False)
    return lambda right: linalg.lu_solve(factors, right, check_finite=False)


def classes(given: Matrix) -> Ints:
    """Labels each type with its class."""
    labels = csgraph.connected_components(sparse.csr_array(given != 0), connection="strong")[1]
    return np.asarray(labels, np.int64)


def reached(given: Matrix, start: Mask) -> Mask:
    """Finds the types that can be reached from those in `start`, themselves included."""
    if start.all() or not start.any():
        return start.copy()
    graph = sparse.csr_array(given.T != 0)
    steps = csgraph.dijkstra(graph, indices=np.flatnonzero(start), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(steps))


def class_roots(given: Matrix) -> Floats:
    """Returns, for each type, the largest real eigenvalue (the Perron root) of its class."""
    roots, labels = np.array(given.diagonal(), float), classes(given)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        roots[members] = _root(block(given, members))
    return roots


def _root(given: Matrix) -> float:
    """Finds the Perron root of one class from above, by Noda's iteration (Numerische Mathematik 17, 1971)."""
    size = given.shape[0]
    if size <= _DIRECT:
        return float(np.linalg.eigvals(given).real.max())
    vector, scale = np.ones(size), float(abs(given).max())
    upper = float(min(given.sum(axis=0).max(), given.sum(axis=1).max())) + 1e-9 * scale
    for _ in range(_ITERATIONS):
        image = solver(plus_diagonal(-given, upper))(vector)
        seen = np.abs(image) > 1e-250
        if not (np.isfinite(image).all() and (image[seen] > 0).all()):
            break
        step = float((vector[seen] / image[seen]).min())
        upper, vector = upper - step, np.maximum(image / image.max(), 0.0)
        if step <= 1e-16 * scale:
            break
    return upper


def leading_vector(given: Matrix, root: float) -> Floats:
    """Finds the eigenvector of the Perron root `root` by inverse iteration, scaled to sum to 1."""
    solve = solver(plus_diagonal(-given, root + 1e-9 * (abs(root) + 1e-3 * float(abs(given).max()) or 1.0)))
    vector = np.ones(given.shape[0])
    for _ in range(3):
        vector = np.abs(solve(vector))
        vector /= vector.sum()
    return vector


def grow_until_stable(start: Mask, more: Callable[[Mask], Mask]) -> Mask:
    """Adds `more` of the set to the set until it stops growing."""
    while ((found := start | more(start)) != start).any():
        start = found
    return start


def newton(chances: Floats, free: Ints, step: Callable[[], tuple[Floats, Matrix]], sign: int) -> Floats:
    """Moves the `free` probabilities, in place, up (`sign` 1) or down (-1) to a root, by Newton's method.

    `step` returns the residuals and their Jacobian at the current probabilities.
    """
    for _ in range(200 if len(free) else 0):
        residual, derivatives = step()
        update = -solver(block(derivatives, free))(residual[free])
        if not np.isfinite(update).all() or sign * update.sum() <= 0:
            break
        chances[free] = np.clip(chances[free] + update, 0.0, 1.0)
        if (sign * update).max() < 1e-14 * chances[free].max():
            break
    return chances
