"""Users' Python functions, called on whole arrays where that gives what single calls give.

A function written for one value may run on an array and still mean something else, as
`np.sum([...])` or `np.linalg.norm(x)` do. So each call on an array is checked at a few entries.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from cablefx.fem.data.functions import Sites
from cablefx.geometry.domain import Domain
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, excerpt
from cablefx.support.parallel import Comm, together

# NumPy's loops for arrays and for single numbers may round differently.
_SAME = 1e-9
_TRIAL_CELLS = 5  # Unlike the three axes, so that a result of the wrong shape shows.


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Name the key of a function that fails. Its own traceback stays attached."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {excerpt(error, 200)[1:-1]}"
        raise InputError(f"{key}: the function failed ({reason}). Correct it.") from error


def _elementwise(at_all: Callable[[], object], at_one: Callable[[int], float], count: int) -> Array:
    """Evaluate a user's function at `count` entries, in one call if single calls agree with it."""
    values = agreeing_values(at_all, at_one, count)
    return np.array([at_one(index) for index in range(count)]) if values is None else values


def agreeing_values(
    at_all: Callable[[], object], at_one: Callable[[int], float], count: int
) -> Array | None:
    """The values from one call for all entries; None unless single calls give the same."""
    try:
        values = np.asarray(at_all()).astype(float, casting="same_kind").ravel()
    except (TypeError, ValueError, IndexError):  # Written for one value, with `if` or `math`.
        values = np.zeros(0)
    if len(values) == count:
        sizes = np.nan_to_num(np.abs(values), posinf=0)
        checked = sorted({0, count // 3, count - 1, int(sizes.argmax())})
        singles = [at_one(index) for index in checked]
        if np.allclose(values[checked], singles, 0, _SAME * sizes.max(), equal_nan=True):
            return values
    return None


def one_number(key: str, value: object, of_what: str) -> float:
    """Convert what a user's function returned for one entry to a float, or refuse it."""
    array = np.asarray(float(value) if isinstance(value, Real) else value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise InputError(f"{key}: the function must return one real value for each {of_what}.")
    return float(array.item())


@dataclass(frozen=True)
class PythonSignal:
    """A user's function of t, which need exist only on (0, `end`]. Elsewhere failures give NaN."""

    key: str
    function: Callable[..., object]
    end: float

    def __call__(self, times: Array) -> Array:
        """Evaluate the user's function at `times`."""
        values = np.full(times.shape, np.nan)
        inside = (times > 0) & (times <= self.end)
        with blaming(self.key):
            values[inside] = self._values(times[inside])
        for outside in (times <= 0, times > self.end):
            try:
                values[outside] = self._values(times[outside])
            except Exception:  # Any error at all is how a function says that it ends here.
                continue
        return values

    def _values(self, times: Array) -> Array:
        def at_one(index: int) -> float:
            try:
                value = self.function(float(times[index]))
            except (TypeError, AttributeError, IndexError, ArithmeticError):  # Written for NumPy.
                value = self.function(times[index : index + 1].copy())
            return one_number(self.key, value, "time")

        if not len(times):
            return times
        return _elementwise(lambda: self.function(times.copy()), at_one, len(times))


@dataclass(frozen=True)
class PythonProfile:
    """A user's function of x with shape (3, n); and of t as well, up to `end`, if that is given."""

    key: str
    function: Callable[..., object]
    comm: Comm = field(compare=False)
    end: float | None = None

    def tried_on(self, domain: Domain) -> "PythonProfile":
        """Call the function once on all ranks, so that they refuse it together. Return self."""
        corners = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0][:_TRIAL_CELLS]]
        with together(self.comm), blaming(self.key), np.errstate(all="ignore"):
            self._values(corners.mean(axis=1).T, (self.end or 0) / 2)
        return self

    def __call__(self, sites: Sites, t: float = 0.0) -> Array:
        """Evaluate the user's function at `sites` and the time `t`."""
        return self.at_points(sites.x, t)

    def at_points(self, x: Array, t: float) -> Array:
        """Evaluate the user's function at points `x`, of shape (axis, ...), and the time `t`."""
        try:
            with blaming(self.key):
                return self._values(x.reshape(3, -1), t).reshape(x.shape[1:])
        except InputError:
            # Other ranks cannot know of a failure here. They all find a value that is not finite.
            is_past_the_end = self.end is not None and t > self.end
            if is_past_the_end or self.comm.size > 1:
                return np.full(x.shape[1:], np.nan)
            raise

    def takes_arrays(self, x: Array, t: float) -> bool:
        """Whether one call serves the points (axis, point), or each needs its own."""
        try:
            return not x.size or agreeing_values(*self._calls(x, t), x.shape[1]) is not None
        except Exception:  # It is reported when the values are needed.
            return False

    def _values(self, x: Array, t: float) -> Array:
        return _elementwise(*self._calls(x, t), x.shape[1]) if x.size else np.zeros(0)

    def _calls(self, x: Array, t: float) -> tuple[Callable[[], object], Callable[[int], float]]:
        """Return two ways to call the user's function: for all the points, and for one by index."""
        time = () if self.end is None else (t,)
        count = x.shape[1]

        def at_one(index: int) -> float:
            try:
                value = self.function(x[:, index : index + 1].copy(), *time)
            except (TypeError, ValueError, DeprecationWarning):  # Written for one point.
                value = self.function(x[:, index].copy(), *time)
            return one_number(self.key, value, "column of x")

        def at_all() -> object:
            values = self.function(x.copy(), *time)
            if np.asarray(values).ndim == 0 and self._ignores_x(values, time):
                return np.full(count, values)
            return values

        return at_all, at_one

    def _ignores_x(self, value: object, time: tuple[float, ...]) -> bool:
        """Whether the function gives `value` without looking at x."""
        try:
            return bool(self.function(_Untouchable(), *time) == value)
        except Exception:
            return False


class _Untouchable:
    """Stands in for x, to show whether a function uses it. Any use fails."""

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError
