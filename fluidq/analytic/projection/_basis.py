"""The subspace in which the equation is solved, and the equation projected on it.

The rising, the falling and the flat states each have their own orthonormal vectors. So the projected R keeps its signs,
and the conditions at the two ends keep their form.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from fluidq._types import Array
from fluidq.analytic.projection._equation import Equation

_NEW = 1e-11  # a unit vector with less than this outside the subspace adds only rounding to it
_PERTURBATION = 1e-15  # about ten roundings


class Projected(NamedTuple):
    """R, A and s in coordinates that make R diagonal: rising, then falling, then flat."""

    rates: Array
    matrix: Array
    roots: Array

    def perturbed(self, seed: int) -> "Projected":
        """Return the same with errors several times those of rounding, to show what rounding may do."""
        noise = np.random.default_rng(seed).standard_normal
        speeds = np.abs(self.rates)
        speeds = speeds + _PERTURBATION * speeds.max() * np.abs(noise(speeds.shape))
        entry_sizes = np.abs(self.matrix) + np.abs(self.matrix).max() / np.sqrt(len(speeds))
        matrix = self.matrix + _PERTURBATION * entry_sizes * noise(self.matrix.shape)
        roots = self.roots * (1 + _PERTURBATION * noise(self.roots.shape))
        return Projected(np.sign(self.rates) * speeds, matrix, roots)


class Basis:
    """For each block of states, orthonormal vectors as rows. They start with s and R s, which keeps the drift exact."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._transposed = equation.matrix.T
        self._vectors = [np.zeros((0, block.stop - block.start)) for block in equation.blocks]
        self._rotations = [np.zeros((0, 0)) for _ in equation.blocks]
        # The projected R and A list the vectors as they were added, and `_places` tells where each block's are.
        self._places = [np.zeros(0, int) for _ in equation.blocks]
        self._rates = np.zeros((0, 0))
        self._matrix = np.zeros((0, 0))
        self.add(equation.roots[:, None])  # alone, so that it is held to its last digit
        self.add((equation.rates * equation.roots)[:, None])

    def __len__(self) -> int:
        return sum(map(len, self._vectors))

    def add(self, columns: Array) -> None:
        """Widen the subspace to hold each block's part of each column."""
        equation = self._equation
        old_size = len(self)
        added = []
        for index, block in enumerate(equation.blocks):
            new = _outside(self._vectors[index], columns[block].T)
            self._places[index] = np.append(self._places[index], len(self) + np.arange(len(new)))
            self._vectors[index] = np.vstack([self._vectors[index], new])
            added.append(new.T)
        new_columns = linalg.block_diag(*added)

        of_rates = self._inner_products(equation.rates[:, None] * new_columns)
        self._rates = _bordered(self._rates, below=of_rates[:old_size].T, right=of_rates)
        from_left = self._inner_products(self._transposed @ new_columns)
        from_right = self._inner_products(equation.matrix @ new_columns)
        self._matrix = _bordered(self._matrix, below=from_left[:old_size].T, right=from_right)

    def _inner_products(self, columns: Array) -> Array:
        products = np.empty((len(self), columns.shape[1]))
        for vectors, places, block in zip(self._vectors, self._places, self._equation.blocks, strict=True):
            products[places] = vectors @ columns[block]
        return products

    def projected(self) -> Projected:
        """Return the projected equation, and take its coordinates for `lifted`."""
        rates = []
        for index, (places, block) in enumerate(zip(self._places, self._equation.blocks, strict=True)):
            values, self._rotations[index] = np.linalg.eigh(self._rates[np.ix_(places, places)])
            own = self._equation.rates[block]
            # Rounding must not carry a rate that is near 0 across it.
            rates.append(np.clip(values, own.min(), own.max()) if len(own) else values)
        rotation = np.empty_like(self._matrix)
        rotation[np.concatenate(self._places)] = linalg.block_diag(*self._rotations)
        roots = self._inner_products(self._equation.roots[:, None])[:, 0]
        return Projected(
            rates=np.concatenate(rates), matrix=rotation.T @ self._matrix @ rotation, roots=roots @ rotation
        )

    def lifted(self, coordinates: Array) -> Array:
        """Turn columns of coordinates, of the latest `projected`, into columns over the states."""
        if np.iscomplexobj(coordinates):  # as pairs of real columns, which spares a complex copy of the vectors
            return self.lifted(np.ascontiguousarray(coordinates).view(float)).view(complex)
        parts = np.split(coordinates, np.cumsum([len(vectors) for vectors in self._vectors])[:-1])
        triples = zip(self._vectors, self._rotations, parts, strict=True)
        return np.vstack([vectors.T @ (rotation @ part) for vectors, rotation, part in triples])


def _bordered(matrix: Array, *, below: Array, right: Array) -> Array:
    return np.hstack([np.vstack([matrix, below]), right])


def _outside(vectors: Array, rows: Array) -> Array:
    """Return orthonormal rows that span what `rows` adds to the span of `vectors`."""
    largest = np.abs(rows).max(axis=1, initial=0)
    usable = np.isfinite(largest) & (largest > 0)
    rows = rows[usable] / largest[usable, None]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    room = vectors.shape[1] - len(vectors)
    # The first pass magnifies rounding as it scales short remainders up. The second removes that.
    for least in (_NEW, 0.5):
        if not len(rows) or not room:
            return np.asarray(rows[:0])
        rows = rows - (rows @ vectors.T) @ vectors
        rows = _orthonormal(rows, least)[:room]
    return rows


def _orthonormal(rows: Array, least: float) -> Array:
    """Combine the rows into orthonormal ones, leaving out directions shorter than `least`.

    Taking combinations, and not the Q of a QR factorisation, keeps the tiny entries of rare states accurate.
    """
    triangle = np.linalg.qr(rows.T, mode="r")
    _, lengths, mixes = np.linalg.svd(triangle, full_matrices=False)
    long = lengths > least
    return np.asarray((mixes[long] / lengths[long, None]) @ rows)
