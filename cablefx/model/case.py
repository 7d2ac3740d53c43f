"""Everything that one run needs, and the same as the tables of a case file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

from cablefx.geometry.domain import SwcPoint
from cablefx.model.equation import Equation, Material
from cablefx.model.fitting import Fitting, Recording
from cablefx.model.output_settings import Checkpointing, Output
from cablefx.model.roles import Role
from cablefx.model.scheme import Scheme, Settings
from cablefx.model.validation import CaseTable
from cablefx.support.errors import InputError, excerpt
from cablefx.support.parallel import Comm

# Stands in the tables for a value that has no text, such as a function or a user's mesh.
FROM_PYTHON = "<from Python>"
type Plain = str | float | list[Plain] | dict[str, Plain]


@dataclass(frozen=True, eq=False)
class Origin:
    """How a case was typed, so that it can be read again with other values.

    Attributes:
        tables: Those of its file, after any overrides. They are never changed.
        folder: Where its relative paths start.
        parts: What they gave, by the name of the attribute of `Case`. It tells which of these
            have been replaced since.
    """

    tables: Mapping[str, object]
    folder: Path
    parts: Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Case:
    """A run that has passed every check that needs no mesh.

    Attributes:
        problem: A `Problem` or a `Neuron`.
        scheme, settings, output, checkpoint: The keys under [time], [solver], [output] and
            [checkpoint].
        path: The case file, if there is one.
        is_saved: Whether a run wrote that file, or the one that it was copied from.
        fit, recordings: The keys under [fit] and [[recording]], which a run ignores.
        origin: How that file gave the case.
    """

    problem: Equation
    scheme: Scheme
    settings: Settings = field(default_factory=Settings)
    output: Output = field(default_factory=Output)
    checkpoint: Checkpointing = field(default_factory=Checkpointing)
    path: Path | None = None
    is_saved: bool = False
    fit: Fitting = field(default_factory=Fitting)
    recordings: tuple[Recording, ...] = ()
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for role in Role:
            for order in self.problem.orders_of(role):
                self.scheme.formula(role, order)
        if self.problem.is_active and self.scheme.start_for(suits_exponents=False) != "averaged":
            key = "time.start" if self.scheme.start else "time.exponents"
            raise InputError(f'{key}: channels and synapses need the start "averaged". Remove it.')

    @property
    def comm(self) -> Comm:
        """The ranks that run the case together."""
        return self.problem.ranks()

    @property
    def spike_threshold(self) -> float | None:
        """The value through which a probe rises in a spike; None if the case seeks no spikes."""
        given = self.output.spike_threshold
        return 0.0 if given is None and self.problem.may_fire else given

    @property
    def directory(self) -> Path:
        """The folder that the case's results go to."""
        default = Path("results", self.path.stem if self.path else "case")
        return Path(self.output.directory or os.path.abspath(default))


def clamp_names(problem: Equation) -> list[str]:
    """The names under which the clamps' currents are reported."""
    count = len(problem.voltage_clamps())
    return ["clamp_current"] if count == 1 else [f"clamp{k}_current" for k in range(count)]


def check_column_names(problem: Equation) -> None:
    """Refuse a probe or an integral whose name cannot stand in a CSV file."""
    for key, names in (("probes", problem.probes), ("integrals", problem.integrals)):
        for name in names:
            if not isinstance(name, str) or name in ("", "t") or not name.isprintable():
                raise InputError(
                    f"{key}: {excerpt(name)} cannot head a column of probes.csv. Choose another "
                    "name."
                )


def tables(
    case: Case, material: Material | None = None, exponents: tuple[float, ...] | None = None
) -> dict[str, Plain]:
    """The case as a case file's tables with all defaults. A `material` adds those of the mesh."""
    problem = case.problem
    scheme = case.scheme
    own = problem.own_tables(material)
    model = dict(zip(("gamma", "kappa"), problem.orders, strict=True)) | own["model"]
    if problem.initial is not None or problem.exact is not None:
        model["initial"] = "exact" if problem.initial is None else problem.initial
    model |= {"source": problem.source, "exact": problem.exact, "projection": problem.projection}
    model["reaction"] = problem.reaction
    if problem.is_caputo:
        # Without kappa, so that gamma alone can be changed in the saved file.
        model |= {"form": problem.form, "kappa": None}
    time = {
        "end": scheme.end,
        "steps": None if scheme.outputs else scheme.count,
        "outputs": scheme.outputs,
        "family": scheme.family,
        "theta": scheme.thetas,
        "start": scheme.start_for(suits_exponents=problem.suits_exponents),
        "exponents": scheme.exponents if exponents is None else exponents,
        "tolerance": scheme.tolerance,
    }
    boundary: dict[str, object] = dict(problem.boundary)
    if not any(name.casefold() == "rest" for name in boundary):
        boundary["rest"] = problem.default_condition
    sections = {
        "model": model,
        "parameters": problem.parameters,
        "mesh": own["mesh"] | {"degree": problem.degree},
        "membrane": own.get("membrane"),
        "time": time,
        "boundary": boundary,
        "stimulus": problem.stimuli,
        "clamp": problem.voltage_clamps(),
        "channels": problem.ion_channels(),
        **{name: own.get(name) for name in ("mechanisms", "ions")},
        "synapse": problem.all_synapses(),
        "probes": problem.probes,
        "integrals": problem.integrals,
        "solver": case.settings,
        # Without the folder, so that a copy of the saved file does not lead back to it.
        "output": vars(case.output) | {"directory": None},
        "checkpoint": case.checkpoint,
    }
    return {name: plain(section) for name, section in sections.items() if section}


def plain(value: object) -> Plain:
    """Convert a value to the types that TOML and JSON hold."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, SwcPoint):
        return {"point": value.id}
    if isinstance(value, CaseTable):
        return plain(vars(value))
    if isinstance(value, Mapping):
        kept = {k: v for k, v in value.items() if not (v is None or isinstance(v, MPI.Comm))}
        return {str(key): plain(item) for key, item in kept.items()}
    return list(map(plain, value)) if isinstance(value, tuple | list) else FROM_PYTHON
