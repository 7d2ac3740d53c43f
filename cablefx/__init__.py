"""Finite elements for the time-fractional Cable equation, on FEniCSx.

    u_t = D^(1-γ) Δu - μ² D^(1-κ) u + f

Only the names in `__all__` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cablefx.support.errors import InputError, RunError
from cablefx.support.version import VERSION

if TYPE_CHECKING:
    from cablefx.api import evolve, load, solve
    from cablefx.fem.problem import Problem
    from cablefx.solver.scheme import Scheme

__version__ = VERSION
__all__ = ["InputError", "Problem", "RunError", "Scheme", "evolve", "load", "solve"]


def __getattr__(name: str) -> Any:
    """Load DOLFINx on first use, so that the commands can prepare the process before it."""
    if name not in __all__:
        raise AttributeError(f"module 'cablefx' has no attribute {name!r}")
    return getattr(importlib.import_module("cablefx.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
