"""Which linear solver to use. The rules are in `default_solver`, and in docs/engines.md."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from petsc4py import PETSc

from cablefx.linalg.multigrid import Lattice
from cablefx.linalg.solver import Method, Option, Options

type SolverName = Literal["transforms", "cholesky", "mumps", "multigrid", "gamg"]
SOLVERS: tuple[SolverName, ...] = ("transforms", "cholesky", "mumps", "multigrid", "gamg")

# By dimension, the unknowns that are factorised within some tenths of a second. A line or a tree
# has no fill at all; there the limit is that each rank holds the whole factor.
_SMALL = {1: 250_000, 2: 20_000, 3: 4_000}
# In 2D a back-substitution is the fastest solve, and so many of them repay a slow ordering...
_MANY_SOLVES = 300
# ...while the factor stays within about 200 MB, and one core can keep up with the other ranks.
_MOST_FOR_ONE_CORE = 250_000
_FEW_RANKS = 2
# By dimension, the unknowns beyond which a factorisation's work, which grows like n^1.5 in 2D and
# n² in 3D, outweighs the cost of algebraic multigrid.
_MOST_FOR_MUMPS = {1: math.inf, 2: 5_000_000, 3: 100_000}
# MUMPS's solves stop gaining from more ranks long before multigrid's do.
_MOST_RANKS_FOR_MUMPS = 32
# Transforms need whole layers, so all ranks exchange their blocks, where multigrid only has
# neighbours talk. Beyond about one machine's ranks, that crosses the network.
_MOST_RANKS_FOR_TRANSFORMS = 32

# Measured: the sweeps' factors, or the coarse matrices and interpolations; and working vectors.
_BYTES_PER_UNKNOWN = {"transforms": 120, "multigrid": 300, "gamg": 1000}

_CHOLESKY: Options = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_MUMPS: Options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
# The options in PETSC_OPTIONS that concern a linear solver begin with these.
_PREFIXES = ("ksp_", "pc_", "mg_", "mat_mumps", "mat_superlu", "sub_", "redundant_", "telescope_")
# These only report on a solver.
_REPORTS = ("ksp_view", "ksp_monitor", "ksp_converged_reason")


@dataclass(frozen=True)
class Layout:
    """The facts about a mesh and a machine that decide which linear solver is used.

    Attributes:
        dim, degree: Of the cells and of the elements.
        memory: The bytes that all the ranks may use.
        lattice: Where the unknowns lie, if the mesh is a built-in shape.
    """

    dim: int
    degree: int
    unknowns: int
    ranks: int
    memory: float
    lattice: Lattice | None = None


def factor_bytes(layout: Layout) -> float:
    """Estimate the bytes of one Cholesky factor, from the fill of nested dissection."""
    n = float(layout.unknowns)
    return (200 * n, 42 * n * math.log2(n + 1), 110 * n ** (4 / 3))[layout.dim - 1]


def solver_bytes(layout: Layout, solves: int) -> float:
    """Estimate the bytes that the default linear solver needs beside its matrix."""
    solver = default_solver(layout, solves)
    if _without_transforms(layout, solves) == "cholesky":  # It takes over from inexact transforms.
        solver = "cholesky"
    match solver:
        case "transforms" | "multigrid" | "gamg":
            return _BYTES_PER_UNKNOWN[solver] * layout.unknowns
        case "mumps":
            return factor_bytes(layout)
    return factor_bytes(layout) * layout.ranks


def default_solver(layout: Layout, solves: int) -> SolverName:
    """Choose the linear solver for so many `solves`. A factor may take half of the memory."""
    solver = _without_transforms(layout, solves)
    if not layout.lattice or layout.dim == 1 or layout.degree > 1:
        return solver
    # Each rank also hears of two layers from every other, which must not outweigh its own.
    most_ranks = min(_MOST_RANKS_FOR_TRANSFORMS, math.sqrt(max(layout.lattice.points.counts)))
    is_large = layout.unknowns > _SMALL[layout.dim]
    return "transforms" if is_large and layout.ranks <= most_ranks else solver


def _without_transforms(layout: Layout, solves: int) -> SolverName:
    n = layout.unknowns
    factor = factor_bytes(layout)
    fits_every_rank = factor * layout.ranks < layout.memory / 2
    if fits_every_rank and (n <= _SMALL[layout.dim] or (layout.dim, layout.ranks) == (1, 1)):
        return "cholesky"
    repays = solves >= _MANY_SOLVES and n <= _MOST_FOR_ONE_CORE and layout.ranks <= _FEW_RANKS
    if fits_every_rank and layout.dim == 2 and repays:
        return "cholesky"
    if layout.lattice and layout.dim > 1:
        return "multigrid"
    return _without_lattice(layout)


def _without_lattice(layout: Layout) -> SolverName:
    suits_mumps = (
        layout.unknowns <= _MOST_FOR_MUMPS[layout.dim]
        and layout.ranks <= _MOST_RANKS_FOR_MUMPS
        and factor_bytes(layout) < layout.memory / 2
    )
    return "mumps" if suits_mumps and PETSc.Sys.hasExternalPackage("mumps") else "gamg"


def method_of(solver: SolverName, layout: Layout, solves: int) -> Method:
    """The PETSc options of a named linear solver, tuned for the `layout`."""
    match solver:
        case "transforms":  # A back-substitution takes less time than a few iterations.
            other = _without_transforms(layout, solves)
            is_rival_fast = other == "cholesky" and layout.unknowns > _SMALL[layout.dim]
            fallback = method_of(other, layout, solves)
            return Method({}, layout.lattice, fallback, "exact" if is_rival_fast else "close")
        case "multigrid":
            fallback = method_of(_without_lattice(layout), layout, solves)
            return Method(_multigrid(layout.degree), layout.lattice, fallback)
        case "gamg":  # In 2D, plain coarsening solves as fast and scales better.
            plain = {"pc_gamg_aggressive_coarsening": 0} if layout.dim == 2 else {}
            return Method({"pc_type": "gamg", **plain})
        case "mumps":  # Minimum fill orders a 2D mesh in half the time of nested dissection.
            return Method({**_MUMPS, "mat_mumps_icntl_7": 2} if layout.dim < 3 else _MUMPS)
    return Method(_cholesky(layout, solves))


def _cholesky(layout: Layout, solves: int) -> Options:
    # Reverse Cuthill-McKee leaves a tree without fill. METIS takes longer than "nd", for less fill.
    is_thorough = solves >= _MANY_SOLVES and PETSc.Sys.hasExternalPackage("metis")
    ordering = "rcm" if layout.dim == 1 else "metisnd" if is_thorough else "nd"
    serial = {**_CHOLESKY, "pc_factor_mat_ordering_type": ordering}
    if layout.ranks == 1:
        return serial
    return {"pc_type": "redundant", **{f"redundant_{key}": value for key, value in serial.items()}}


def _multigrid(degree: int) -> Options:
    """The PETSc options for conjugate gradients, preconditioned by one multigrid V-cycle.

    The smoother divides each row by the sum of its magnitudes. That puts the eigenvalues in (0, 1]
    for any coefficients, so none need be estimated; the rough modes lie above about 0.18.
    """
    smoother: dict[str, Option] = {"pc_type": "jacobi", "pc_jacobi_type": "rowl1"}
    if degree == 1:  # One sweep, with the best factor for [0.18, 1].
        smoother |= {"ksp_type": "richardson", "ksp_richardson_scale": 1.7, "ksp_max_it": 1}
    else:
        smoother |= {"ksp_type": "chebyshev", "ksp_max_it": degree}
        smoother["ksp_chebyshev_eigenvalues"] = f"{0.18 / degree},1"
    return {
        "pc_type": "mg",
        "ksp_norm_type": "natural",
        **{f"mg_levels_{key}": value for key, value in smoother.items()},
    }


def choose_method(layout: Layout, solves: int, user: Options) -> Method:
    """The default linear solver, overridden by the `user`'s options and then by PETSC_OPTIONS."""
    given = {key.lstrip("-"): value for key, value in user.items()}
    given |= {k: v for k, v in PETSc.Options().getAll().items() if k.startswith(_PREFIXES)}
    asked = given.get("pc_type")
    if given.get("ksp_type", "cg") != "cg" and asked != "mg":  # Our multigrid is made for CG.
        layout = replace(layout, lattice=None)
    if "pc_factor_mat_solver_type" in given:
        base = Method({"pc_type": "cholesky"})
    elif asked in ("lu", "cholesky"):
        base = Method(_CHOLESKY if layout.ranks == 1 else _MUMPS)
    elif asked == "gamg":
        base = method_of("gamg", layout, solves)
    elif asked == "mg" and layout.lattice:  # It was asked for, so nothing takes its place.
        base = Method(_multigrid(layout.degree), layout.lattice)
    elif asked:
        base = Method({})
    elif not all(key.startswith(_REPORTS) for key in given):  # Transforms would ignore them.
        base = method_of(_without_transforms(layout, solves), layout, solves)
    else:
        base = method_of(default_solver(layout, solves), layout, solves)
    options = {**base.options, **given}
    if options.get("ksp_type", "cg") != "cg" and "ksp_norm_type" not in given:
        options.pop("ksp_norm_type", None)
    if base.transforms and base.fallback:
        reported = replace(base.fallback, options={**base.fallback.options, **given})
        base = replace(base, fallback=reported)
    return replace(base, options=options)
