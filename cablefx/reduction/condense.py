"""Cuts a basis down to the directions that the solution uses (docs/error-bound.md, step 9)."""

import numpy as np

from cablefx.reduction.frequencies import SAMPLING_SAFETY, Frequencies
from cablefx.reduction.projection import MASS, Projection, leading_directions
from cablefx.support.arrays import Array

# The dropped directions add up, so the first try drops only those this far below what is allowed.
_DROP_MARGIN = 4
# A cut that fails keeps two more directions and an eighth more, so that few tries are needed.
_LEAST_INCREASE = 2
_INCREASE_DIVISOR = 8


def condense(frequencies: Frequencies, galerkin: Projection, allowed: float) -> tuple[Array, float]:
    """Fewer directions, which change the solution by at most `allowed` in the norm of M.

    They are the leading singular vectors of the responses, checked at other frequencies.

    Returns:
        The directions as (basis vector, direction), and the bound on the change.
    """
    fit = frequencies.fit
    check = frequencies.check
    weighted = frequencies.responses(galerkin, fit) * fit.shares[:, None]
    directions, strengths = leading_directions(weighted)
    reference = frequencies.responses(galerkin, check)

    # The strengths are norms in B, and |v|_M ≤ |v|_B / sqrt(s_M). Ranking by M would drop stiff
    # directions, which are small in M yet matter to a probe beside an electrode.
    negligible = allowed * np.sqrt(frequencies.shift[MASS]) / _DROP_MARGIN
    count = int((strengths > negligible).sum())
    while count < min(galerkin.size, len(strengths)):
        kept = directions[:, :count]
        responses = kept @ frequencies.responses(galerkin.onto(kept), check)
        changes = galerkin.mass_norms(reference - responses)
        bound = SAMPLING_SAFETY * float((changes * check.shares).sum())
        if bound <= allowed:
            return kept, bound
        count += _LEAST_INCREASE + count // _INCREASE_DIVISOR
    return np.eye(galerkin.size), 0.0
