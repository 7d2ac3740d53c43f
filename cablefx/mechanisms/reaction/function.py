"""A reaction that is a Python function: called on whole arrays, or else node by node."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cablefx.fem.data.callables import agreeing_values, blaming, one_number
from cablefx.model.reaction import Arguments, reaction_arguments
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm, anywhere, together

KEY = "model.reaction"
_TRIAL_NODES = 5  # Unlike the three axes, so that a result of the wrong shape shows.
# The trial's values of u differ by this much, so that a sum or a mean over them shows.
_TRIAL_SPREAD = 0.1


@dataclass(frozen=True)
class ReactionFunction:
    """F from u with shape (n,), x with shape (3, n), and t."""

    function: Callable[..., object]
    arguments: Arguments
    comm: Comm
    takes_arrays: bool = True

    @staticmethod
    def tried(
        function: Callable[..., object], comm: Comm, u: Array, x: Array, t: float
    ) -> "ReactionFunction":
        """The function after a call near `u` on all ranks, which agree if it cannot serve."""
        untried = ReactionFunction(function, reaction_arguments(function), comm)
        picked = np.linspace(0, len(u) - 1, _TRIAL_NODES if len(u) else 0).astype(int)
        nearby = u[picked] + np.linspace(0, _TRIAL_SPREAD, len(picked))
        with together(comm), blaming(KEY), np.errstate(all="ignore"):
            takes_arrays = not len(u) or untried._serves_arrays(nearby, x[:, picked], t)
        return replace(untried, takes_arrays=not anywhere(comm, not takes_arrays))

    def __call__(self, u: Array, x: Array, t: float) -> Array:
        """The values, which are NaN where the function is undefined."""
        try:
            with blaming(KEY), np.errstate(all="ignore"):
                if not (self.takes_arrays and len(u)):
                    return np.array([self._at_one(u[k], x[:, k], t) for k in range(len(u))])
                values = np.asarray(self._call(u.copy(), x, t))
                return values.astype(float, casting="same_kind").reshape(u.shape)
        except InputError:
            # Other ranks cannot know of a failure here. They all find a value that is not finite.
            if self.comm.size > 1:
                return np.full(u.shape, np.nan)
            raise

    def _serves_arrays(self, u: Array, x: Array, t: float) -> bool:
        try:
            values = np.asarray(self._call(u.copy(), x, t))
        except (TypeError, ValueError, IndexError):  # Written for one value, with `if` or `math`.
            values = np.zeros(0)
        singles = [self._at_one(u[k], x[:, k], t) for k in range(len(u))]
        if values.size != len(u):
            return False
        if agreeing_values(lambda: values, singles.__getitem__, len(u)) is None:
            raise InputError(
                f"{KEY}: the function's value at a node changes with the other nodes that it is "
                "given. Use no sum, mean or norm over them."
            )
        return True

    def _at_one(self, u: float, x: Array, t: float) -> float:
        try:
            value = self._call(np.float64(u), x, t)
        except (TypeError, AttributeError, IndexError):  # Written for NumPy.
            value = self._call(np.array([u]), x[:, None], t)
        except (ValueError, ArithmeticError) as error:
            if isinstance(error, ArithmeticError) or "math domain" in str(error):
                return np.nan
            value = self._call(np.array([u]), x[:, None], t)
        return one_number(KEY, value, "value of u")

    def _call(self, u: Array | np.float64, x: Array, t: float) -> object:
        given = {"u": u, "x": x.copy() if "x" in self.arguments else None, "t": t}
        return self.function(*(given[name] for name in self.arguments))
