"""The resting state: where the axial current, the leak and the mechanisms' steady currents balance.

D^(1-a) turns a constant into (t/t0)^(a-1) / Γ(a) times itself. Currents under one order fade alike,
so their balance lasts, and is the classical one. Under several orders it lasts only if the currents
of each order balance by themselves. Otherwise the voltage creeps for ever.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cablefx.assembly.system import System
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.linalg.gathered import GatheredMatrices
from cablefx.mechanisms.steady import NUDGE
from cablefx.model.roles import Role
from cablefx.studies.active.linearised import Linearised, factor_of
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.parallel import largest, summed, together

# Changes of u are in mV on a neuron. Elsewhere, its largest value stands for this many of them.
_SPAN = 64.0
# Longer moves could pass over a resting state, since gates open within a few mV.
_LONGEST_MOVE = 2.0
# After so short a move of Newton's method, only rounding is left.
_SETTLED = 1e-7
_MOST_MOVES = 1000
# Over the typical rate: 1 over the steps in time that are tried, from Newton's method on.
_DAMPINGS = (0.0, *(4.0**k for k in range(-8, 12)))
# A creep is measured after this many times t0, and told of from this size.
_LATE = 1000.0
_CREEP = 1e-5
# Slopes to either side of rest that differ by this share of the conductance show a kink.
_KINK = 0.01
# Mechanisms start as for a run, though no step is taken. This one is NEURON's default.
_ONE_STEP = TimeGrid(0.025, 1)
# By the mesh's dimension. Beyond, some hundred direct solves on each rank take many minutes.
_MOST_UNKNOWNS = {1: 1_000_000, 2: 50_000, 3: 5_000}


def resting(system: System, diagnostics: Diagnostics, *, is_neuron: bool) -> Linearised:
    """The system about the balance that its initial value leads to. All ranks call together."""
    _require_linearisable(system)
    system = replace(system, mechanisms=tuple(map(copy.copy, system.mechanisms)))
    with together(system.space.comm):
        for mechanism in system.mechanisms:
            mechanism.start(system.settled, _ONE_STEP, 0)
    matrices = GatheredMatrices(
        system.space.comm, [term.matrix for term in system.terms], system.fixed
    )
    lasts = np.array([float(term.role is not Role.STORAGE) for term in system.terms])
    first = Linearised(system, matrices, system.rest + system.initial, is_neuron=is_neuron)
    rest = _balanced(first, lasts)
    if rest is None:
        raise InputError(
            f"{system.mechanisms[0].key}: no resting state was found, at which the steady "
            "currents balance. Set model.initial near one, or run the case to see what it does."
        )
    diagnostics.warn(note for mechanism in system.mechanisms for note in mechanism.rest_notes())
    diagnostics.warn([*_data_notes(system), *_creep_notes(rest, lasts), *_kink_notes(rest, lasts)])
    return rest


def _require_linearisable(system: System) -> None:
    for data in system.reaction.frozen() if system.reaction else ():
        if data.inseparable or not all(signal.is_constant for signal, _ in data.terms):
            raise InputError(
                f"{data.key}: a term with u depends on t, so there is no resting state to "
                "linearise about. Remove t, or run the case with a small sinusoidal current."
            )
    dim = system.space.domain.dim
    if system.space.size > _MOST_UNKNOWNS[dim]:
        raise InputError(
            f"{system.mechanisms[0].key}: with it, an impedance takes at most "
            f"{_MOST_UNKNOWNS[dim]:,} unknowns in {dim}D, and this mesh has {system.space.size:,}. "
            "Use fewer cells."
        )


def _unit(state: Linearised) -> float:
    """The change of u that counts as one mV."""
    return 1.0 if state.is_neuron else (largest(state.system.space.comm, state.u) or 1.0) / _SPAN


def _balanced(state: Linearised, weights: Array) -> Linearised | None:
    """Move with the net current, the terms having these `weights`, until it vanishes."""
    system = state.system
    loads = np.zeros(system.space.owned)
    for load in system.loads:
        loads += factor_of(load.through, weights) * load.signal.at(0.0) * load.vector
    for varying in system.varying:
        if not varying.is_lift:
            loads[varying.rows] += factor_of(varying.through, weights) * varying.at(0.0)
    longest = _LONGEST_MOVE
    last = None
    unit = 0.0
    for _ in range(_MOST_MOVES):
        w = state.u - system.rest - system.initial
        outward = sum(
            weight * (term @ w) for weight, term in zip(weights, system.terms, strict=True)
        )
        move = _move(state, weights, loads + state.current(weights) - outward)
        if move is None:
            return None
        unit = max(unit, _unit(state))
        size = np.abs(move).max() / unit
        if last is not None and size > longest and move @ last < 0:
            longest /= 2
        last = move * (longest / max(size, longest))
        state = state.moved(state.matrices.scatter(last))
        if size < _SETTLED:
            return state
    return None


def _move(state: Linearised, weights: Array, net: Array) -> Array | None:
    """The longest implicit step in time that goes with the `net` current, and not against it."""
    slopes = state.admittance(weights, 0.0)
    if not np.isfinite(largest(state.system.space.comm, np.array([slopes, net]))):
        return None
    for damping in state.rate * np.array(_DAMPINGS):
        with suppress(RuntimeError):
            factors = state.factorised(np.append(damping, weights[1:]), slopes)
            if (factors.U.diagonal() > 0).all():
                move: Array = factors.solve(state.matrices.gather(net))
                return move
    return None


def _data_notes(system: System) -> Iterator[str]:
    comm = system.space.comm
    signals = [given.signal for given in system.contributions if largest(comm, given.values)]
    keys = [signal.key for signal in signals if not signal.is_constant]
    for key in dict.fromkeys([*keys, *(load.key for load in system.varying)]):
        yield f"{key} changes in time; the resting state is that for its value at t = 0"


def _creep_notes(rest: Linearised, lasts: Array) -> Iterator[str]:
    system = rest.system
    faded = [_LATE ** (a - 1) / math.gamma(a) if a else 0.0 for a in system.orders]
    late = _balanced(rest, lasts * faded)
    creep = largest(system.space.comm, late.u - rest.u) if late else np.inf
    if creep > _CREEP * _unit(rest):
        mv, ms = (" mV", " ms") if rest.is_neuron else ("", "")
        far = f", by about {creep:.2g}{mv} at t = {_LATE * system.reference_time:g}{ms}"
        cure = ' and memory = "membrane", with no clamp behind a resistance'
        yield (
            "there is no resting state, because currents with different memories fade at different "
            "rates; the impedance assumes the state in which they balance without memory, but a "
            f"run creeps away from that{far if late else ''}; for a true rest, set gamma = kappa"
            f"{cure if rest.is_neuron else ' in the Caputo form'}"
        )


def _kink_notes(rest: Linearised, lasts: Array) -> Iterator[str]:
    system = rest.system
    nudge = NUDGE * _unit(rest)
    below, above = (rest.moved(side * nudge).current(lasts) for side in (-1, 1))
    bend = np.abs(below + above - 2 * rest.current(lasts)) / nudge
    conductance = np.abs(above - below) / (2 * nudge) + system.diagonals(1.0)[Role.LEAK]
    bends, conductances = summed(system.space.comm, np.array([bend.sum(), conductance.sum()]))
    if not bends <= _KINK * conductances:
        yield (
            "a steady current has a kink or a jump at rest, so that the response "
            "to a small current is not linear; the impedance assumes one slope for both sides"
        )
