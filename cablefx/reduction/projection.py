"""A run's loads and matrices, tested against a few vectors."""

from dataclasses import dataclass

import numpy as np

from cablefx.support.arrays import Array

# The places of M and K among the matrices. Any number of others may follow.
MASS = 0
STIFFNESS = 1
# The dense systems are solved in batches of about this many entries, which take 16 MB.
_BATCH_ENTRIES = 10**6


@dataclass(frozen=True, eq=False)
class Projection:
    """Wᵀ b_j and Wᵀ A_i V, for a basis V and test vectors W. In a Galerkin projection W = V.

    Attributes:
        loads: As (test vector, load).
        matrices: As (i, test vector, basis vector).
    """

    loads: Array
    matrices: Array

    @property
    def size(self) -> int:
        """The number of test vectors."""
        return len(self.loads)

    def onto(self, directions: Array) -> "Projection":
        """The Galerkin projection onto V × `directions`, whose columns are orthonormal."""
        return Projection(directions.T @ self.loads, directions.T @ self.matrices @ directions)

    def bordered(self, loads: Array, columns: Array) -> "Projection":
        """The Galerkin projection after some vectors have joined the basis.

        Args:
            loads: The new vectors' products with the b_j, as (new vector, load).
            columns: Vᵀ A_i q for each new q, as (i, vector of the new V, new vector). Entries
                below the diagonal of Vᵀ A_i V are not read: they follow by symmetry.
        """
        old = self.size
        matrices = np.zeros((len(columns), old + len(loads), old + len(loads)))
        matrices[:, :old, :old] = self.matrices
        for place, column in enumerate(np.moveaxis(columns, 2, 0), old):
            matrices[:, : place + 1, place] = matrices[:, place, : place + 1] = column[
                :, : place + 1
            ]
        return Projection(np.vstack([self.loads, loads]), matrices)

    def truncated(self, size: int) -> "Projection":
        """The Galerkin projection onto the first `size` basis vectors."""
        return Projection(self.loads[:size], self.matrices[:, :size, :size])

    def solve(self, symbols: Array, forcing: Array) -> Array:
        """Solve Σ_i symbols[s, i] Vᵀ A_i V y = forcing[s] for each sample s.

        Args:
            forcing: As (sample, basis vector, column), like the result. Without the first axis,
                it serves all samples.
        """
        batches = 1 + len(symbols) * self.size**2 // _BATCH_ENTRIES
        forcing = np.broadcast_to(forcing, (len(symbols), *forcing.shape[-2:]))
        pairs = zip(*(np.array_split(part, batches) for part in (symbols, forcing)), strict=True)
        return np.concatenate(
            [np.linalg.solve(np.tensordot(omega, self.matrices, 1), rhs) for omega, rhs in pairs]
        )

    def mass_norms(self, coordinates: Array) -> Array:
        """|V y|_M as (sample, column), for complex y as (sample, basis vector, column)."""
        weighted = self.matrices[MASS] @ coordinates
        squares = (coordinates.conj() * weighted).sum(axis=1)
        return np.sqrt(np.abs(squares))


def leading_directions(vectors: Array) -> tuple[Array, Array]:
    """The real directions that span complex `vectors`, given as (sample, coordinate, column).

    Returns:
        The left singular vectors of all real and imaginary parts, as (coordinate, direction),
        and their singular values, the largest first.
    """
    side_by_side = np.hstack(list(vectors))
    parts = np.hstack([side_by_side.real, side_by_side.imag])
    directions, strengths, _ = np.linalg.svd(parts, full_matrices=False)
    return directions, strengths
