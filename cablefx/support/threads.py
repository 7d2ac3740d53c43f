"""One BLAS thread for each rank: more only fight the other ranks over products this small."""

import os
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)


def user_chose_threads() -> bool:
    """Whether the environment says how many threads to use."""
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def one_thread() -> AbstractContextManager[object]:
    """Limit the loaded BLAS libraries to one thread in the block, unless the user chose."""
    return nullcontext() if user_chose_threads() else _controller().limit(limits=1)


@cache
def _controller() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
