"""Warnings about data that change faster than the time steps can see."""

from functools import cache, partial

import numpy as np

from cablefx.assembly.system import System
from cablefx.expressions.limits import at_times
from cablefx.expressions.switches import switching_times
from cablefx.expressions.tree import Node, number
from cablefx.fem.data.callables import PythonProfile
from cablefx.fem.data.functions import Data, ExpressionProfile, Signal
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional import moments, sampling
from cablefx.fractional.rules import OfTime
from cablefx.solver.stepping.timeline import Timeline
from cablefx.support.arrays import Array
from cablefx.support.errors import at
from cablefx.support.parallel import together

# Samples of a short run. Data that do not separate get fewer, at each of several points.
_SIGNAL_SAMPLES = 16_384
_POINT_SAMPLES = 2048
_POINTS = 12


def resolution_notes(system: System, timeline: Timeline) -> list[str]:
    """One warning for each key whose data swing or peak within the steps."""
    faults: dict[str, str | None] = {}
    with np.errstate(all="ignore"):
        fault_of = cache(partial(_signal_fault, timeline=timeline))
        for given in system.contributions:
            key = given.signal.key
            if not given.signal.is_constant and not faults.get(key):
                faults[key] = fault_of(system.loads[given.column].signal)
        inseparable = [(load.data, load.rows, False) for load in system.varying]
        for mechanism in system.mechanisms:  # These are taken at the steps' times by any start.
            for data in mechanism.frozen():
                for signal, _ in data.terms:
                    if not signal.is_constant and not faults.get(data.key):
                        faults[data.key] = fault_of(signal, is_sampled=True)
                inseparable += [(data, mechanism.rows, True)] if data.inseparable else []
        for data, rows, is_sampled in inseparable:
            with together(system.space.comm), at(data.key):
                mine = _varying_fault(data, system.space.x[rows], timeline, is_sampled=is_sampled)
            found = system.space.comm.allgather(mine)
            faults[data.key] = faults.get(data.key) or min(filter(None, found), default=None)
    return [f"{key} {fault}" for key, fault in faults.items() if fault]


def _signal_fault(signal: Signal, timeline: Timeline, *, is_sampled: bool = False) -> str | None:
    is_sampled |= timeline.start.samples_data
    grid = timeline.grid
    breaks = signal.breaks(grid.end + grid.tau, grid.steps + 1)
    if fault := _early_jump(breaks, timeline):
        return fault
    if signal.is_staircase and not (is_sampled or sampling.can_swing(breaks)):
        return None
    landmarks = np.union1d(breaks, signal.peaks(grid.end, breaks))
    times = sampling.probing_times(grid.end, grid.steps, landmarks, _SIGNAL_SAMPLES)
    # Averages of a signal are exact, so only a start that samples can miss a peak.
    grids = _sampled_grids(grid) if is_sampled else []
    return _fault(signal.values, times, grids, timeline)


def _early_jump(breaks: Array, timeline: Timeline) -> str | None:
    """Warn of a break within the first steps, which starting weights solve together."""
    grid = timeline.grid
    early = breaks[(breaks > grid.tau) & (breaks <= timeline.coupled * grid.tau)]
    if not len(early):
        return None
    return (
        f"turns at t = {early[0]:.4g}, within the {timeline.coupled} steps that start = "
        '"exponents" solves together, so the turn shows before it happens; use start = "averaged"'
    )


def _sampled_grids(grid: TimeGrid) -> list[Array]:
    """Return the steps' times and their midpoints. A narrow pulse hits at most one of the two."""
    return [grid.times[1:], grid.times[1:] - grid.tau / 2][: grid.steps]


def _varying_fault(data: Data, x: Array, timeline: Timeline, *, is_sampled: bool) -> str | None:
    """Follow the inseparable part of some data in time, at a few of this rank's nodes `x`."""
    grid = timeline.grid
    function = data.inseparable
    x = x[np.lexsort(x.T)]
    points = x[np.unique(np.linspace(0, len(x) - 1, min(_POINTS, len(x))).astype(int))]
    known = data.breaks(grid.end, grid.steps)
    if fault := _early_jump(known, timeline):
        return fault
    grids = _sampled_grids(grid)
    if not (is_sampled or timeline.start.samples_data):
        edges = np.union1d(grid.times, known[known < grid.end])
        seen = (edges[:-1, None] + np.diff(edges)[:, None] * moments.FINE.points).ravel()
        grids = [seen[1:], seen[1::3]][: len(seen) // 3]
    if isinstance(function, PythonProfile) and len(points):
        return _python_fault(function, points, grids, timeline)
    for point in points if isinstance(function, ExpressionProfile) else ():
        assert isinstance(function, ExpressionProfile)
        node = _at_point(function.node, dict(zip("xyz", point.tolist(), strict=True)))
        breaks = switching_times(node, grid.end, grid.steps)
        times = sampling.probing_times(grid.end, grid.steps, breaks, _SIGNAL_SAMPLES)
        if fault := _fault(partial(at_times, node), times, grids[: 2 - bool(len(known))], timeline):
            return fault
    return None


def _python_fault(
    function: PythonProfile, points: Array, grids: list[Array], timeline: Timeline
) -> str | None:
    """Say how a Python function of x and t outruns the steps. All `points` share each call."""
    grid = timeline.grid
    times = sampling.probing_times(grid.end, grid.steps, np.zeros(0), _POINT_SAMPLES)
    every = np.unique(np.concatenate([times, *grids]))
    table = np.array([function.at_points(points.T, t) for t in every.tolist()])

    def looked_up(column: Array, at: Array) -> Array:
        return column[np.searchsorted(every, at)]

    faults = (_fault(partial(looked_up, column), times, grids, timeline) for column in table.T)
    return next(filter(None, faults), None)


def _at_point(node: Node, point: dict[str, float]) -> Node:
    if "t" not in node.variables:
        return number(float(node.evaluate(point)))
    return Node(node.op, tuple(_at_point(arg, point) for arg in node.args))


def _fault(function: OfTime, times: Array, grids: list[Array], timeline: Timeline) -> str | None:
    grid = timeline.grid
    times = times[times > grid.tau / 8]  # A singularity at t = 0 would dwarf all else.
    values = np.nan_to_num(function(times), posinf=0, neginf=0)
    if (when := sampling.first_swing(times, values, grid.tau)) is not None:
        return (
            f"varies too fast for the step to resolve, from about t = {when:.3g}, so the solution "
            "follows only its average; take more steps"
        )
    for seen in grids:
        if (when := sampling.first_missed_peak(times, values, function, seen)) is not None:
            cure = ', or use start = "averaged"' if timeline.start.samples_data else ""
            return (
                f"has a pulse near t = {when:.4g} that is too narrow for the step to resolve, so "
                f"its effect may be missed or magnified; take more steps{cure}"
            )
    return None
