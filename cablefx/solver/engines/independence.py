"""How many directions the loads span. A hundred pulses at one place span one."""

import numpy as np

from cablefx.assembly.system import System
from cablefx.support.parallel import from_root, summed
from cablefx.support.scaling import binary_unit

# A direction this much weaker than the strongest is rounding.
_ROUNDING = 1e-12


def independent_loads(system: System, most: int) -> int:
    """The rank of the loads' vectors, or `most` if that is less.

    It is the rank of their products with `most` random vectors, whichever those are.
    """
    from scipy import sparse

    comm = system.space.comm
    vectors = sparse.vstack([sparse.csr_array(load.vector[None]) for load in system.loads])
    random = np.random.default_rng(comm.rank)
    mine = [vectors @ random.uniform(-1, 1, system.space.owned) for _ in range(most)]
    products = summed(comm, np.array(mine))
    products /= binary_unit(np.abs(products).max(axis=0))
    return from_root(comm, lambda: int(np.linalg.matrix_rank(products, rtol=_ROUNDING)))
