"""A correction for the longest waves on a rectangle, which a varying diffusivity mixes.

Scaled by its diagonal, such a matrix is the fitted one, T, plus nearly a diagonal potential Q. Only
long waves feel Q. With those as the columns of V, the preconditioner becomes

    T⁻¹ + V ((Vᵀ (T + Q) V)⁻¹ - (Vᵀ T V)⁻¹) Vᵀ

which is positive definite if Vᵀ (T + Q) V is.
"""

from dataclasses import dataclass

import numpy as np

from cablefx.linalg.transforms.waves import Waves
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere, summed

# Waves along each axis. Their dense system is inverted in some milliseconds.
_COUNT = 20


@dataclass(frozen=True, eq=False)
class LongWaves:
    """The correction, for a slab's amplitudes as (layer, wave).

    Attributes:
        columns, gains: Where a transform puts each long wave, and what it multiplies it by.
        profiles: The long waves across the layers, as (wave, this rank's layer).
        change: The difference of the two inverses.
    """

    comm: Comm
    columns: Array
    gains: Array
    profiles: Array
    change: Array

    def correction(self, loads: Array) -> Array:
        """What to add to the solution's `columns`, for the amplitudes of the `loads`."""
        coarse = summed(self.comm, (self.profiles @ loads[:, self.columns] / self.gains).ravel())
        moved = (self.change @ coarse).reshape(len(self.profiles), -1)
        return np.asarray(self.profiles.T @ (moved * self.gains))


def long_waves(
    comm: Comm, across: Waves, along: Waves, layers: range, stencils: Array, product: Array
) -> LongWaves | None:
    """The correction for waves `across` the layers and `along` them, unless it is indefinite.

    Args:
        stencils: Those of T, as (longest or shortest wave, layer before or same or next, layer).
        product: The slab of the scaled matrix times the longest wave along all layers.
    """
    (longest, _), shares = along.extremes()
    columns = np.argsort(along.numbers)[:_COUNT]
    shapes = along.shapes(along.numbers[columns])[:, along.free]
    gains = along.analyse(shapes * along.weights[along.free])[np.arange(len(columns)), columns]
    padded = np.pad(across.shapes(np.sort(across.numbers)[:_COUNT]), ((0, 0), (1, 1)))
    around = np.array([padded[:, layers.start + k : layers.stop + k] for k in range(3)])
    profiles = around[1]

    extremes = np.einsum("esj,smj->emj", stencils, around) @ profiles.T
    fitted = np.einsum("eml,ek,kn->mkln", extremes, shares[:, columns], np.eye(len(columns)))
    potential = product[:, along.free] / longest[along.free]
    potential -= np.outer(stencils[0].sum(axis=0), along.weights[along.free])
    mixing = np.linalg.multi_dot([_pairs(profiles), potential, _pairs(shapes).T])
    mixing = mixing.reshape(len(profiles), len(profiles), len(shapes), -1).transpose(0, 2, 1, 3)
    size = len(profiles) * len(shapes)
    both = summed(comm, np.array([fitted + mixing, fitted]).ravel()).reshape(2, size, size)
    try:
        np.linalg.cholesky(both)
        inverses = np.linalg.inv(both)
    except np.linalg.LinAlgError:
        inverses = np.full_like(both, np.nan)
    change = inverses[0] - inverses[1]
    if anywhere(comm, not np.isfinite(change).all()):
        return None
    return LongWaves(comm, columns, gains, profiles, (change + change.T) / 2)


def _pairs(shapes: Array) -> Array:
    """The product of each row with each."""
    return np.asarray((shapes[:, None] * shapes).reshape(len(shapes) ** 2, shapes.shape[1]))
