"""Voltage clamps. An ideal one holds a node, and one with a series resistance pulls at it."""

from dataclasses import dataclass, field

import numpy as np

from cablefx.fem.data.functions import Data
from cablefx.fem.data.inputs import Inputs
from cablefx.fem.functional import DirectPart, Functional
from cablefx.fem.loads.lifting import Held
from cablefx.fem.loads.merging import PointLoad
from cablefx.fem.terms import Term
from cablefx.linalg.matrix import Matrix, diagonal_matrix
from cablefx.model.case import clamp_names
from cablefx.model.roles import Role
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import anywhere


@dataclass(eq=False)
class Clamps:
    """What a problem's clamps add to its system.

    Behind a resistance R, the current into the cell is (command - u) / R. That gives a term and
    loads, and a trace which is a reading of u plus a direct part.

    Attributes:
        held: The ideal clamps, by the names of their currents.
        terms, loads, readings, direct: Those of the clamps with a series resistance.
    """

    held: dict[str, Held] = field(default_factory=dict)
    terms: list[Term] = field(default_factory=list)
    loads: list[PointLoad] = field(default_factory=list)
    readings: dict[str, Functional] = field(default_factory=dict)
    direct: list[DirectPart] = field(default_factory=list)


def clamps_of(inputs: Inputs, mass: Matrix) -> Clamps:
    """Read the problem's clamps. Each acts on the one node at its place."""
    clamps = Clamps()
    problem = inputs.problem
    for index, (name, clamp) in enumerate(
        zip(clamp_names(problem), problem.voltage_clamps(), strict=True)
    ):
        key = f"clamp[{index}]"
        # The mesh has a node there, whose shape function is 1 where all others are 0.
        is_node = inputs.point_vector(f"{key}.at", clamp.at) > 0.5
        command = inputs.waveform(key, clamp)
        if not clamp.resistance:
            clamps.held[name] = _held(inputs, key, command, is_node, clamps)
            continue
        conductance = 1 / clamp.resistance  # In µS, which times mV are nA.
        rows = np.flatnonzero(is_node)
        weights = np.full(len(rows), conductance)
        matrix = diagonal_matrix(is_node.astype(float), like=mass)
        clamps.terms.append(Term(Role.ELECTRODE, matrix, conductance, order=1.0))
        from_rest = inputs.from_rest(command).terms
        clamps.loads += [PointLoad(signal, rows, weights) for signal, _ in from_rest]
        clamps.readings[name] = Functional(rows, -weights)
        clamps.direct += [DirectPart(name, signal, conductance) for signal, _ in command.terms]
    return clamps


def _held(inputs: Inputs, key: str, command: Data, is_node: Array, others: Clamps) -> Held:
    space = inputs.space
    for other in others.held.values():
        if anywhere(space.comm, (is_node & other.touched).any()):
            raise InputError(f"{key}.at: another clamp holds this place. Move or remove one.")
    return Held(inputs.from_rest(command), is_node, space.interpolate)
