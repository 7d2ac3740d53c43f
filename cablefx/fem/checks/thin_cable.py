"""Features in a neuron's `distance` or `radius` that fall between the quadrature points."""

import numpy as np

from cablefx.fem import quadrature
from cablefx.fem.data.functions import ExpressionProfile
from cablefx.fem.space import Space
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed

_SAMPLES = 64  # In each element, which puts them about 0.1 µm apart.


def spoiled(
    space: Space, profile: ExpressionProfile, t: float, labels: Array | None
) -> tuple[float, Array]:
    """The share of the profile's integral that assembly gets wrong, and where it errs most."""
    domain = space.domain
    cells = np.arange(len(domain.labels))
    if labels is not None:
        cells = cells[np.isin(domain.labels, labels)]
    gauss, gauss_weights = quadrature.rule(domain.cell, quadrature.data_degree(space))
    points = np.vstack([gauss, (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES])
    totals = np.zeros(2)
    worst = (0.0, [0.0, 0.0, 0.0])
    for sites, drawn in space.sites(cells, points, np.eye(1)):
        density = profile(sites, t) * domain.medium.storing(sites.cells, points, drawn)
        density = np.nan_to_num(density, posinf=0, neginf=0)
        fine = density[:, len(gauss) :]
        errors = np.abs(density[:, : len(gauss)] @ gauss_weights - fine.mean(axis=1))
        totals += errors.sum(), np.abs(fine).mean(axis=1).sum()
        if errors.size:
            worst = max(
                worst, (float(errors.max()), sites.x[:, errors.argmax()].mean(axis=1).tolist())
            )
    error, size = summed(space.comm, totals)
    return float(error / (size or 1)), np.array(max(space.comm.allgather(worst))[1])
