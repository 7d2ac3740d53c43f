"""What a stored run must share with a case, for that case to resume it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from cablefx.model.case import FROM_PYTHON, Case, Plain, tables
from cablefx.model.meshes import digest
from cablefx.solver.preparation import DiscreteCase
from cablefx.support.arrays import Array
from cablefx.support.errors import excerpt
from cablefx.support.parallel import summed

type Identity = dict[str, Plain]

_FREE_SECTIONS = ("output", "checkpoint", "solver")
# Data that do not separate are compared once in each step, but at no more times than this.
_MOST_MOMENTS = 1000

_GOLDEN = 0.381966  # A place within a step that avoids round times.
# Sums over other numbers of ranks differ by rounding, and projections by a little more.
_SAME = 1e-9


def resolved_tables(discrete: DiscreteCase) -> dict[str, Plain]:
    """Return the case's tables as it runs, including the defaults that depend on the mesh."""
    if discrete.tolerance:
        return tables(discrete.case, discrete.material)
    start = discrete.timeline.start
    derived = start.exponents if start.name == "exponents" else None
    return tables(discrete.case, discrete.material, derived)


def identity(case: Case, sections: Mapping[str, Plain]) -> Identity:
    """The keys in the case's `sections` that decide the numbers. Files count by their content."""
    decisive = {name: table for name, table in sections.items() if name not in _FREE_SECTIONS}
    keys = dict(flattened(decisive, ""))
    keys["solver.tolerance"] = case.settings.tolerance
    if "mesh.file" in keys:
        keys.setdefault("mesh.scale", 1.0)  # Format 1 has it also where a cell's header decides.
    keys |= {key: "".join(value.split()) for key, value in keys.items() if isinstance(value, str)}
    keys |= {key: digest(case.comm, file) for key, file in case.problem.files().items()}
    if case.problem.integrals:  # Their order is that of the columns.
        keys["integrals"] = list(case.problem.integrals)
    return keys | {"probes": list(case.problem.probes)}


def value_order(case: Case) -> list[str]:
    """List the boundaries that have a value, in the order that decides a node where two meet."""
    boundary = case.problem.boundary.items()
    return [
        name for name, given in boundary if given.value is not None and name.casefold() != "rest"
    ]


def flattened(value: Plain, key: str) -> Iterator[tuple[str, Plain]]:
    """The values inside tables and lists of tables, by their dotted keys."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flattened(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for index, item in enumerate(value):
            yield from flattened(item, f"{key}[{index}]")
    else:
        yield key, value


def difference(stored: Sequence[Identity], current: Identity) -> str | None:
    """Describe how the identity `current` differs from a stored run's; None if it does not.

    Args:
        stored: The run's identity as its case gave it, and as its saved case.toml gives it.
    """
    if current in stored:
        return None

    def shown(value: Plain | None) -> str:
        return "not set" if value is None else excerpt(value, 40).strip("'")

    before = stored[0]
    return "; ".join(
        f"{key} is a file with other content"
        if str(before.get(key)).startswith("sha256:") and key in current
        else f"{key} was {shown(before.get(key))} and is now {shown(current.get(key))}"
        for key in sorted(before | current)
        if before.get(key) != current.get(key)
    )


def has_text(sections: Mapping[str, Plain]) -> bool:
    """Whether the tables tell the whole case, with no function, UFL or mesh from Python in it."""
    return FROM_PYTHON not in repr(sections)


def data_sums(discrete: DiscreteCase, unknown_keys: Array) -> list[list[float]]:
    """Fingerprint the data of a case that has no text, by a weighted sum and a size per array."""
    system = discrete.system
    grid = discrete.grid

    def sums(values: Array, places: Array) -> Array:
        finite = np.nan_to_num(values, posinf=0, neginf=0)
        return np.array([finite @ np.cos(places), np.abs(finite).sum()])

    whole = [
        *system.space.x.T,
        *(term.diagonal() for term in system.terms),
        system.initial,
    ]
    in_space = [sums(vector, unknown_keys) for vector in whole]
    # The loads count as they were given, so that how they are merged is no part of the identity.
    in_space += [sums(given.values, unknown_keys[given.rows]) for given in system.contributions]
    weights = (system.readings[name] for name in discrete.case.problem.integrals)
    in_space += [sums(given.weights, unknown_keys[given.rows]) for given in weights]
    if system.exact is not None:
        exact = system.exact
        values = system.space.interpolate(lambda sites: exact(sites, _GOLDEN * grid.end))
        in_space.append(sums(values, unknown_keys))
    count = min(grid.steps, _MOST_MOMENTS)
    for load in system.varying:
        places = unknown_keys[load.rows]
        moments = (
            sums(load.at((k + _GOLDEN) * grid.end / count), places + k) for k in range(count)
        )
        in_space.append(sum(moments, np.zeros(2)))
    for mechanism in system.mechanisms:
        in_space += [sums(*sampled) for sampled in mechanism.samples(unknown_keys, grid)]
    merged = [sums(column, np.arange(len(column))) for column in _sequences(discrete)]
    in_time = [
        merged[given.column] * [given.ratio, abs(given.ratio)] for given in system.contributions
    ]
    return [row.tolist() for row in (*summed(system.space.comm, np.array(in_space)), *in_time)]


def _sequences(discrete: DiscreteCase) -> Iterable[Array]:
    """Return samples in time of each load's signal, for the case's fingerprint."""
    if discrete.tolerance is None:
        return discrete.timeline.sequences.T
    count = max(discrete.grid.steps, _MOST_MOMENTS)
    times = (np.arange(count) + _GOLDEN) * discrete.grid.end / count
    return (load.signal.values(times) for load in discrete.system.loads)


def have_same_data(stored: list[list[float]], current: list[list[float]]) -> bool:
    """Whether two results of `data_sums` agree up to rounding."""
    if len(stored) != len(current):
        return False
    before = np.reshape(stored, (-1, 2))
    return bool((np.abs(before - np.reshape(current, (-1, 2))) <= _SAME * before[:, 1:]).all())
