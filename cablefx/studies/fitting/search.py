"""Least squares from several starts. Each key is mapped to [0, 1], by its logarithm if need be."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.studies.fitting import watching
from cablefx.studies.fitting.models import Model
from cablefx.studies.fitting.offsets import Offsets
from cablefx.studies.fitting.targets import Target, Varied
from cablefx.studies.fitting.uncertainty import Linearised
from cablefx.support.arrays import Array, root_mean_square
from cablefx.support.errors import InputError, RunError

# Positive bounds that span more than this factor are searched by their logarithm.
_WIDE = 4.0
# Further starts keep this far from the bounds, where models tend to degenerate.
_MARGIN = 0.1
# A start ends when a step gains less than this share of the misfit, or moves less than this.
_ROUGH = 1e-5
# The best is then polished to this.
_FINE = 1e-10
_MOST_ITERATIONS = 100
# The optimiser only nears a bound. So close to it, a value is on it.
_AT_BOUND = 1e-4
# The optimiser's first step is no longer than its start is far from 0, so none starts nearer.
_LEAST_START = 0.01
# A basis is as accurate at points that are this near in the unit cube.
_SAME_BASIS = 0.02
# This near, it is still far more accurate than any recording, which serves rivals and intervals.
NEAR_A_BASIS = 0.2
# A rival's starts are compared at this tolerance.
_RIVALS = 1e-3


class Objective:
    """The weighted residuals of all recordings, as a function of a point in the unit cube.

    Args:
        held: Values of further keys of the models, which are not varied.

    Attributes:
        offsets: For each recording, the linear parts that are taken out of its residuals: those of
            its baseline, and the `extra` ones that a rival of the user's model has.
        evaluations: So far.
    """

    def __init__(
        self,
        models: Sequence[Model],
        targets: Sequence[Target],
        varied: Sequence[Varied],
        extra: Collection[str] = (),
        held: Mapping[str, float] | None = None,
    ) -> None:
        self.models = models
        self.varied = varied
        self.times = [target.times for target in targets]
        self.evaluations = 0
        self.offsets = [Offsets(target, extra) for target in targets]
        self._is_rival = bool(extra)
        self._sharp_at: list[Array] = []
        self._held = dict(held or {})
        self._recorded = [target.values for target in targets]
        self.weights = np.repeat(_unit_weights(targets), [len(t.times) for t in targets])
        self.size = float(np.ptp(targets[0].values) or np.abs(targets[0].values).max() or 1)
        self._step = max(model.step for model in models)
        bounds = np.array([[key.low, key.high] for key in varied]).reshape(-1, 2).T
        self._is_wide = (bounds[0] > 0) & (bounds[1] > _WIDE * bounds[0])
        self._low, self._high = map(self._stretched, bounds)
        self._latest: tuple[bytes, Array] | None = None

    def _stretched(self, values: Array) -> Array:
        return np.log(values, out=np.array(values, dtype=float), where=self._is_wide)

    def point(self, values: Sequence[float]) -> Array:
        """Map values of the varied keys to a point in the unit cube."""
        place: Array = (self._stretched(np.array(values)) - self._low) / (self._high - self._low)
        return place.clip(0, 1)

    def values(self, point: Array) -> dict[str, float]:
        """Map a point in the unit cube to values of the varied keys."""
        stretched = (self._low + point * (self._high - self._low)).tolist()
        values = {}
        for key, share, value, is_wide in zip(
            self.varied, point, stretched, self._is_wide, strict=True
        ):
            inside = min(max(math.exp(value) if is_wide else value, key.low), key.high)
            values[key.key] = {0: key.low, 1: key.high}.get(share, inside)  # Bounds stay exact.
        return values

    def slopes(self, point: Array) -> Array:
        """The derivative of each key's value by its coordinate."""
        values = np.array(list(self.values(point).values()))
        result: Array = (self._high - self._low) * np.where(self._is_wide, values, 1)
        return result

    def residuals(self, point: Array) -> Array:
        """Return the models' traces minus the recordings at a point, in units of `size`."""
        if self._latest is None or self._latest[0] != point.tobytes():
            self.evaluations += 1
            values = self.values(point)
            pairs = zip(self.offsets, self._misfits(values), strict=True)
            misfit = np.concatenate([offsets.removed_from(gap) for offsets, gap in pairs])
            if not np.isfinite(misfit).all():
                raise RunError(f"the model is not finite at {values}")
            self._latest = point.tobytes(), misfit * (self.weights / self.size)
            rms = self.size * root_mean_square(self._latest[1])
            watching.evaluated({} if self._is_rival else values, rms)
        return self._latest[1]

    def _misfits(self, values: Mapping[str, float]) -> list[Array]:
        pairs = zip(self.models, self._recorded, strict=True)
        return [model({**self._held, **values}) - recorded for model, recorded in pairs]

    def traces(self, point: Array) -> list[Array]:
        """Return the fitted trace of each recording at a point, with its linear parts."""
        misfits = self.residuals(point) * (self.size / self.weights)
        ends = np.cumsum([len(times) for times in self.times])
        return np.split(misfits + np.concatenate(self._recorded), ends[:-1])

    def offset_sizes(self, point: Array) -> list[dict[str, float]]:
        """Return the best sizes of each recording's linear parts at a point."""
        pairs = zip(self.offsets, self._misfits(self.values(point)), strict=True)
        return [offsets.sizes_in(-misfit) for offsets, misfit in pairs]

    def jacobian(self, point: Array, free: Array | slice = slice(None)) -> Array:
        """Return the residuals' slopes in the `free` coordinates, by differences inwards."""
        here = self.residuals(point)
        shifts = np.diag(np.where(point < 0.5, self._step, -self._step))[free]
        columns = [(self.residuals(point + shift) - here) / shift.sum() for shift in shifts]
        self._latest = point.tobytes(), here
        return np.reshape(columns, (len(shifts), len(here))).T

    def linearised(self, point: Array) -> Linearised:
        """Return the residuals at a point, and every direction in which the fit can move them."""
        from scipy.linalg import block_diag

        jacobian = self.jacobian(point)
        linear = block_diag(*(offsets.basis for offsets in self.offsets))
        scale = np.linalg.norm(jacobian, axis=0).max(initial=0) or 1
        return Linearised(np.hstack([jacobian, scale * linear]), self.residuals(point), self.times)

    def sharpen(self, point: Array, unless_within: float = _SAME_BASIS) -> None:
        """Make the models accurate near a point, unless that was done so near to it before."""
        if any(np.abs(point - other).max(initial=0) <= unless_within for other in self._sharp_at):
            return
        self._sharp_at.append(point)
        for model in self.models:
            model.sharpen(self._held | self.values(point))
        self._latest = None


def _unit_weights(targets: Sequence[Target]) -> list[float]:
    """Weigh recordings in different units so that their largest spans count the same."""
    spans: dict[tuple[str, str], float] = {}
    for target in targets:
        spans[target.measure] = max(spans.get(target.measure, 0.0), float(np.ptp(target.values)))
    return [(spans[targets[0].measure] or 1) / (spans[target.measure] or 1) for target in targets]


@dataclass(frozen=True, eq=False)
class Minimum:
    """The point where one search ended, and the `rms` there in units of the objective's size."""

    point: Array
    rms: float
    has_converged: bool


def spread_points(count: int, dimensions: int, seed: int) -> list[Array]:
    """Spread starting points over the unit cube, as a Latin hypercube."""
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(count), (dimensions, 1)), axis=1).T
    shares = (strata + random.random(strata.shape)) / max(count, 1)
    return list(_MARGIN + (1 - 2 * _MARGIN) * shares)


def descend(
    objective: Objective, start: Array, tolerance: float = _ROUGH, held: int | None = None
) -> Minimum:
    """Find the minimum nearest to `start`, with the coordinate `held`, if any, left as it is."""
    from scipy.optimize import least_squares

    free = np.flatnonzero(np.arange(len(start)) != held)
    if not len(free):
        return _at(objective, start, has_converged=True)

    def whole(part: Array) -> Array:
        point = start.copy()
        point[free] = part
        return point

    found = least_squares(
        lambda part: objective.residuals(whole(part)),
        start[free],
        lambda part: objective.jacobian(whole(part), free),
        bounds=(0, 1),
        ftol=tolerance,
        xtol=tolerance,
        gtol=None,
        max_nfev=_MOST_ITERATIONS,
    )
    return _at(objective, whole(found.x), has_converged=found.status > 0)


def _at(objective: Objective, point: Array, *, has_converged: bool) -> Minimum:
    rms = root_mean_square(objective.residuals(point))
    return Minimum(point, rms, has_converged)


def search(
    objective: Objective, starts: Sequence[Array], progress: Callable[[str], None]
) -> tuple[list[Minimum], list[str]]:
    """Minimise from each start. Return the minima from best to worst, and why any start failed."""
    minima = []
    failures: list[InputError | RunError] = []
    objective.sharpen(starts[0])
    for number, point in enumerate(starts, 1):
        try:
            minima.append(descend(objective, np.maximum(point, _LEAST_START)))
        except (InputError, RunError) as error:
            failures.append(error)
            continue
        rms = minima[-1].rms * objective.size
        progress(
            f"start {number} of {len(starts)}: rms {rms:.5g}, {objective.evaluations} evaluations"
        )
    if not minima:
        raise failures[0]

    # A minimum far from the guess may be one of the basis alone, so the best is tried on its own.
    polished: list[Minimum] = []
    while not polished or (minima and minima[0].rms < polished[0].rms * (1 - _ROUGH)):
        minima.sort(key=lambda minimum: minimum.rms)
        point = minima.pop(0).point
        objective.sharpen(point)
        polished = sorted([*polished, _polished(objective, point)], key=lambda found: found.rms)
    return [*polished, *minima], [str(error) for error in failures]


def _polished(objective: Objective, point: Array) -> Minimum:
    found = descend(objective, point, _FINE if objective.models[0].step < _ROUGH else _ROUGH)
    nearest = np.rint(found.point)
    snapped = np.where(np.abs(found.point - nearest) < _AT_BOUND, nearest, found.point)
    return _at(objective, snapped, has_converged=found.has_converged)


def nearby_minimum(objective: Objective, starts: Sequence[Array]) -> Minimum:
    """Return the best minimum from `starts` that are already good, to a rival's accuracy."""
    objective.sharpen(starts[0])
    minima = [descend(objective, np.maximum(point, _LEAST_START), _RIVALS) for point in starts]
    point = min(minima, key=lambda minimum: minimum.rms).point
    objective.sharpen(point, NEAR_A_BASIS)
    return descend(objective, point)
