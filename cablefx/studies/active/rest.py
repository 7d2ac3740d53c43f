"""The resting state: where the axial current, the leak and the mechanisms' steady currents balance.

D^(1-a) turns a constant into (t/t0)^(a-1) / Γ(a) times itself. Currents under one order fade alike,
so their balance lasts, and is the classical one. Under several orders it lasts only if the currents
of each order balance by themselves. Otherwise the voltage creeps for ever.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cablefx.assembly.system import System
from cablefx.linalg.gathered import GatheredMatrices
from cablefx.mechanisms.steady import NUDGE
from cablefx.model.roles import Role
from cablefx.studies.active.linearised import Linearised, factor_of
from cablefx.support.arrays import Array
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError
from cablefx.support.parallel import largest, summed

# In mV. Longer moves could pass over a resting state, since gates open within a few mV.
_LONGEST_MOVE = 2.0
# In mV. After so short a move of Newton's method, only rounding is left.
_SETTLED = 1e-7
_MOST_MOVES = 300
# Per ms: 1 over the steps in time that are tried, from Newton's method on.
_DAMPINGS = (0.0, *(4.0**k for k in range(-8, 12)))
# A creep is measured after this many times t0, and told of from this many mV.
_LATE = 1000.0
_CREEP = 1e-5
# Slopes to either side of rest that differ by this share of the conductance show a kink.
_KINK = 0.01


def resting(system: System, diagnostics: Diagnostics) -> Linearised:
    """The system about the balance that its initial voltage leads to. All ranks call together."""
    matrices = GatheredMatrices(
        system.space.comm, [term.matrix for term in system.terms], system.fixed
    )
    lasts = np.array([float(term.role is not Role.STORAGE) for term in system.terms])
    rest = _balanced(Linearised(system, matrices, system.rest + system.initial), lasts)
    if rest is None:
        raise InputError(
            f"{system.mechanisms[0].key}: no resting state was found, at which the cell's steady "
            "currents balance. Set model.initial near one, or run the case to see what it does."
        )
    diagnostics.warn(note for mechanism in system.mechanisms for note in mechanism.rest_notes())
    diagnostics.warn([*_data_notes(system), *_creep_notes(rest, lasts), *_kink_notes(rest, lasts)])
    return rest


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
    for _ in range(_MOST_MOVES):
        w = state.u - system.rest - system.initial
        outward = sum(
            weight * (term @ w) for weight, term in zip(weights, system.terms, strict=True)
        )
        move = _move(state, weights, loads + state.current(weights) - outward)
        if move is None:
            return None
        size = np.abs(move).max()
        if last is not None and size > longest and move @ last < 0:
            longest /= 2
        last = move * (longest / max(size, longest))
        state = Linearised(system, state.matrices, state.u + state.matrices.scatter(last))
        if size < _SETTLED:
            return state
    return None


def _move(state: Linearised, weights: Array, net: Array) -> Array | None:
    """The longest implicit step in time that goes with the `net` current, and not against it."""
    slopes = state.admittance(weights, 0.0)
    if not np.isfinite(largest(state.system.space.comm, np.array([slopes, net]))):
        return None
    for damping in _DAMPINGS:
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
    if creep > _CREEP:
        far = (
            f", by about {creep:.2g} mV at t = {_LATE * system.reference_time:g} ms" if late else ""
        )
        yield (
            "the cell has no resting state, because currents with different memories fade at "
            "different rates; the impedance assumes the state in which they balance without "
            f"memory, but a run creeps away from that{far}; for a true rest, set gamma = kappa "
            'and memory = "membrane" throughout, with no clamp behind a resistance'
        )


def _kink_notes(rest: Linearised, lasts: Array) -> Iterator[str]:
    system = rest.system
    below, above = (
        Linearised(system, rest.matrices, rest.u + side * NUDGE).current(lasts) for side in (-1, 1)
    )
    bend = np.abs(below + above - 2 * rest.current(lasts)) / NUDGE
    conductance = np.abs(above - below) / (2 * NUDGE) + system.diagonals(1.0)[Role.LEAK]
    bends, conductances = summed(system.space.comm, np.array([bend.sum(), conductance.sum()]))
    if bends > _KINK * conductances:
        yield (
            "a steady current has a kink or a jump at the resting voltage, so that the response "
            "to a small current is not linear; the impedance assumes the mean of the two slopes"
        )
