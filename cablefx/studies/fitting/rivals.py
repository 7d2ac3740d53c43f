"""Classical cables with the flaws of ordinary recordings, which a fractional one must beat.

The fractional cable is given the electrode's flaws too. A rival with some of those is then a
special case of it, so the excess of that rival's misfit is a χ² if the rival is the truth. A graded
membrane is no special case: such a rival has about as many parameters, and is judged alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from cablefx.studies.fitting import quiet
from cablefx.studies.fitting.flaws import IN_THE_CELL, LEAK, SHUNT, SPINES, with_room_for_flaws
from cablefx.studies.fitting.offsets import BRIDGE, DRIFT, OFFSET
from cablefx.studies.fitting.results import Rival
from cablefx.studies.fitting.task import Solved, Task
from cablefx.studies.fitting.uncertainty import excesses, is_decisive
from cablefx.support.arrays import root_mean_square

ALL = "all"
_OF_THE_RECORDING = {"offset": (OFFSET,), "drift": (OFFSET, DRIFT), "bridge": (BRIDGE,)}
# Traces that differ by less than this share of a recording's span are the same, to the models.
_SAME_TRACE = 1e-5
# Even without noise, the optimiser and the model leave an order this uncertain.
_ORDER_RESOLUTION = 3e-4


@dataclass(frozen=True)
class Contest:
    """How the classical cables fared.

    Attributes:
        rivals: Each one's fit.
        unbeaten: The name of the simplest rival that explains the data as well, if any does.
        flawed: The fractional cable with all the flaws.
    """

    rivals: list[Rival]
    unbeaten: str | None
    flawed: Rival


def beats(better: Solved, worse: Solved, orders: Sequence[str]) -> bool:
    """Whether a fit with free `orders` rejects a special case of itself, in which they are 1."""
    if min(better.values[key] for key in orders) > 1 - _ORDER_RESOLUTION:
        return False
    best = better.objective.linearised(better.minima[0].point)
    residuals = worse.objective.residuals(worse.minima[0].point)
    if root_mean_square(residuals - best.residuals) < _SAME_TRACE:
        return False
    freedom = max(_count_of_parameters(better) - _count_of_parameters(worse), len(orders))
    return is_decisive(excesses(best, [residuals])[0], freedom)


def _count_of_parameters(solved: Solved) -> int:
    objective = solved.objective
    return len(objective.varied) + sum(offsets.basis.shape[1] for offsets in objective.offsets)


def contest(
    task: Task, classical: Task, starts: Sequence[Mapping[str, float]], orders: Sequence[str]
) -> Contest:
    """Fit the rivals, and compare them with the fractional cable.

    Args:
        task, classical: The user's model, and the same with its `orders` set to 1.
        starts: The best values of each of the two.
    """
    flaws: dict[str, tuple[str, ...]] = dict(_OF_THE_RECORDING)
    if not any(target.injected.any() for target in task.targets):
        del flaws["bridge"]
    linear = tuple(dict.fromkeys(flaw for some in flaws.values() for flaw in some))
    fits = {name: classical.solve(starts, extra=some) for name, some in flaws.items()}
    fits[ALL] = classical.solve(starts, extra=linear)
    if rival := _with_flaws(classical):
        fits[SHUNT.key] = rival.solve(starts, extra=[SHUNT.key])
        starts = [*starts, fits[SHUNT.key].values]
        fits[ALL] = rival.solve(starts, extra=[*linear, SHUNT.key])
        for graded in (LEAK.key, SPINES.key):
            fits[graded] = rival.solve(starts[1:], extra=[*linear, graded])

    own = _with_flaws(task) or task
    as_classical = dict.fromkeys(orders, 1.0) | fits[ALL].values
    flawed = own.solve([starts[0], as_classical], extra=[*linear, SHUNT.key])
    unbeaten = [name for name, fit in fits.items() if not beats(flawed, fit, orders)]
    outcome = Contest(
        [_described(name, fit, task) for name, fit in fits.items()],
        _simplest(unbeaten, fits),
        _described(ALL, flawed, task),
    )
    if rival:
        rival.close()
        own.close()
    return outcome


def _simplest(names: Sequence[str], fits: Mapping[str, Solved]) -> str | None:
    """The rival with the fewest parameters, and among those the one that fits best."""
    return min(names, key=lambda n: (_count_of_parameters(fits[n]), fits[n].rms), default=None)


def _with_flaws(task: Task) -> Task | None:
    targets = [found for target in task.targets if (found := with_room_for_flaws(target))]
    if len(targets) < len(task.targets):
        return None
    varied = [*task.varied, *IN_THE_CELL]
    return replace(task, targets=targets, varied=varied, progress=lambda _: None)


def _described(name: str, solved: Solved, task: Task) -> Rival:
    point = solved.minima[0].point
    values = solved.values
    for index, sizes in enumerate(solved.objective.offset_sizes(point)):
        values |= {f"recording[{index}].{part}": size for part, size in sizes.items()}
    is_within = quiet.is_within_noise(task.targets, solved.objective.traces(point))
    return Rival(name, solved.rms, values, is_within)
