"""The series of images between the electrode plane and a grounded cover."""

from functools import cache

import numpy as np
from scipy.linalg import eigh_tridiagonal

from trapwidgets.checks import Array


def image_planes(cover: float | None, extent: float) -> list[tuple[float, float]]:
    """Distances 2nH and weights that sum the images n = 1, 2, … of sources within `extent`.

    The terms fall only as 1/n³, and only once 2nH exceeds `extent`. A Gauss rule for
    such sums reaches 10⁻¹⁰ with a dozen terms, some of them at fractional n.
    """
    if cover is None:
        return []
    count = min(60, 4 + 3 * np.sqrt(extent / cover))
    nodes, weights = _gauss_sum(int(np.ceil(count)))
    return list(zip(2 * cover * nodes, weights, strict=True))


def images_both_ways(cover: float | None, extent: float) -> tuple[Array, Array]:
    """The same as vertical shifts ±2nH, each with its weight."""
    distances, weights = np.reshape(image_planes(cover, extent), (-1, 2)).T
    return np.column_stack([distances, -distances]).ravel(), np.repeat(weights, 2)


@cache
def _gauss_sum(count: int) -> tuple[Array, Array]:
    """Nodes and weights for Σ g(n), exact where n³g(n) is a polynomial in 1/n².

    This is the Gauss rule for masses 1/n³ at the places 1/n². Lanczos's method gives their Jacobi
    matrix, whose eigenvectors give the rule (Golub and Welsch, Math. Comp. 23, 221, 1969).
    """
    n = np.arange(1.0, 50_001)
    masses = n**-3
    masses[-1] += 0.5 / (n[-1] + 0.5) ** 2  # the rest of the series
    vectors = [np.sqrt(masses / masses.sum())]
    diagonal = []
    off_diagonal = []
    for _ in range(count):
        following = vectors[-1] / n**2
        diagonal.append(following @ vectors[-1])
        for _ in range(2):  # the second pass removes what rounding has left
            for vector in reversed(vectors):
                following -= (following @ vector) * vector
        length = np.linalg.norm(following)
        off_diagonal.append(length)
        vectors.append(following / length)
    places, eigenvectors = eigh_tridiagonal(np.array(diagonal), np.array(off_diagonal[:-1]))
    nodes = places**-0.5
    return nodes, masses.sum() * eigenvectors[0] ** 2 * nodes**3
