"""Least squares from several starts. Each key is mapped to [0, 1], by its logarithm if need be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.studies.fitting import watching
from cablefx.studies.fitting.models import Model
from cablefx.studies.fitting.targets import Target, Varied
from cablefx.support.arrays import Array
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


class Objective:
    """The weighted residuals of all recordings, as a function of a point in the unit cube.

    Attributes:
        evaluations: So far.
    """

    def __init__(
        self, models: Sequence[Model], targets: Sequence[Target], varied: Sequence[Varied]
    ) -> None:
        self.models = models
        self.varied = varied
        self.times = [target.times for target in targets]
        self.evaluations = 0
        self._recorded = np.concatenate([target.values for target in targets])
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
            traces = np.concatenate([model(values) for model in self.models])
            if not np.isfinite(traces).all():
                raise RunError(f"the model is not finite at {values}")
            self._latest = point.tobytes(), (traces - self._recorded) * (self.weights / self.size)
            watching.evaluated(values, self.size * float(np.sqrt(np.mean(self._latest[1] ** 2))))
        return self._latest[1]

    def jacobian(self, point: Array) -> Array:
        """Return the residuals' Jacobian, by differences towards the middle of the unit cube."""
        here = self.residuals(point)
        steps = np.where(point < 0.5, self._step, -self._step)
        columns = [(self.residuals(point + shift) - here) / shift.sum() for shift in np.diag(steps)]
        return np.reshape(columns, (len(point), len(here))).T

    def sharpen(self, point: Array) -> None:
        """Make the models accurate near a point."""
        for model in self.models:
            model.sharpen(self.values(point))
        self._latest = None


def _unit_weights(targets: Sequence[Target]) -> list[float]:
    """Weigh recordings in different units so that their largest spans count the same."""
    spans: dict[str, float] = {}
    for target in targets:
        spans[target.unit] = max(spans.get(target.unit, 0.0), float(np.ptp(target.values)))
    return [(spans[targets[0].unit] or 1) / (spans[target.unit] or 1) for target in targets]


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


def _descend(objective: Objective, point: Array, tolerance: float) -> Minimum:
    from scipy.optimize import least_squares

    has_converged = True
    if len(point):
        found = least_squares(
            objective.residuals,
            point,
            objective.jacobian,
            bounds=(0, 1),
            ftol=tolerance,
            xtol=tolerance,
            gtol=None,
            max_nfev=_MOST_ITERATIONS,
        )
        point = found.x
        has_converged = found.status > 0
    return _at(objective, point, has_converged=has_converged)


def _at(objective: Objective, point: Array, *, has_converged: bool) -> Minimum:
    rms = float(np.sqrt(np.mean(objective.residuals(point) ** 2)))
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
            minima.append(_descend(objective, np.maximum(point, _LEAST_START), _ROUGH))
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
    found = _descend(objective, point, _FINE if objective.models[0].step < _ROUGH else _ROUGH)
    nearest = np.rint(found.point)
    snapped = np.where(np.abs(found.point - nearest) < _AT_BOUND, nearest, found.point)
    return _at(objective, snapped, has_converged=found.has_converged)
