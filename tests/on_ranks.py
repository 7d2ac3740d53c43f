"""Checks that test_parallel.py runs under mpirun. A failed one aborts the job."""

import sys
import traceback
from pathlib import Path

import numpy as np
import tomli_w
from draws import random_case
from mpi4py import MPI
from samples import halves

import cablefx
from cablefx import Problem, Scheme  # Starts PETSc, which all ranks must do together.

WORLD = MPI.COMM_WORLD
DEMOS = Path(__file__).parent.parent / "demos"


def engines():
    for seed in range(100, 118):
        path = Path(f"{seed}.toml")
        if WORLD.rank == 0:
            path.write_text(tomli_w.dumps(random_case(seed, most_steps=200)))
        direct, *fast = (
            np.array(
                [state.u.x.array for state in cablefx.evolve(cablefx.load(path), engine=engine)]
            )
            for engine in ("direct", "compressed", "reduced")
        )
        size = WORLD.allreduce((direct**2).sum(axis=1)).max()
        for fields in fast:
            assert WORLD.allreduce(((fields - direct) ** 2).sum(axis=1)).max() <= 1e-16 * size, seed


def library():
    def trace(comm):
        import ufl

        mesh, cell_tags, facet_tags = halves(comm)
        problem = Problem(
            mesh,
            gamma=0.5,
            diffusivity={1: 1, 2: 3},
            initial=ufl.SpatialCoordinate(mesh)[1],
            source=lambda x: x[0],
            boundary={1: {"value": 1}, 2: {"robin": {"coefficient": 1}}},
            probes={"p": (0.5, 0.5)},
            cell_tags=cell_tags,
            facet_tags=facet_tags,
        )
        if comm.size == 2:  # More functions than MPI has communicators.
            assert len(list(cablefx.evolve(problem, Scheme(1.0, 3000)))) == 3001
        return cablefx.solve(problem, Scheme(1.0, 10)).probes["p"]

    alone = WORLD.bcast(trace(MPI.COMM_SELF) if WORLD.rank == 0 else None)
    np.testing.assert_allclose(trace(WORLD), alone, rtol=0, atol=1e-12)


def results():
    """Reuse when the ranks' pasts differ, a result kept as arrays, and a folder read back."""
    from cablefx.fem.cache import keeping

    def case(comm):
        return cablefx.load(DEMOS / "square.toml", {"mesh.cells": 5, "mesh.degree": 3}, comm=comm)

    def by_position(u):
        points = u.function_space.tabulate_dof_coordinates()
        return np.concatenate(WORLD.allgather(np.column_stack([points, u.x.array])))

    first = cablefx.solve(case(WORLD), output="out")
    if WORLD.rank == 0:
        cablefx.solve(case(MPI.COMM_SELF))
    keeping.MOST_LIVE_SPACES = 0
    expected = np.unique(by_position(first.u).round(8), axis=0)
    for other in (
        cablefx.solve(case(WORLD)),
        cablefx.solve(case(WORLD), output="out", resume=True),
    ):
        assert other.u.function_space.mesh is not first.u.function_space.mesh
        found = np.unique(by_position(other.u).round(8), axis=0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-8)
    assert np.ptp(expected[:, 3]) > 1e-3


def tolerance():
    from tolerance_draws import draw, error_of

    trials = [(seed, size, "auto") for seed in range(8, 12) for size in (1e-3, 1e-6, 1e-9)]
    for seed, size, engine in [*trials, (9, 1e-2, "compressed")]:
        error, facts = error_of(draw(seed), size, engine=engine)
        assert error <= size, (seed, size)
        assert error <= 2 * facts["time_error_estimate"] <= 2 * size, (seed, size)


def variable_steps():
    from reaction_draws import draw, error_of

    for seed, size in ((2, 1e-3), (3, 1e-6), (4, 1e-3)):
        error, facts = error_of(draw(seed), size)
        assert facts["time_method"] == "adaptive", seed
        assert error <= size, (seed, size)
        assert error <= 2 * facts["time_error_estimate"] <= 2 * size, (seed, size)


def fit():
    """A cell on all ranks finds what made its recording on one."""
    from cablefx.studies.fitting.driver import fit_case

    path = DEMOS / "branched-cell.toml"
    keys = {"time.end": 40, "time.step": 0.5, "time.tolerance": 1e-7, "membrane.reference_time": 9}
    if WORLD.rank == 0:
        truth = keys | {"membrane.cm": 0.7, "model.kappa": 0.6}
        made = cablefx.solve(cablefx.load(path, truth, comm=MPI.COMM_SELF))
        np.savetxt("made.csv", np.column_stack([made.times, made.probes["soma"]]), delimiter=",")
    keys["fit"] = {"vary": {"membrane.cm": [0.2, 3], "model.kappa": [0.3, 1]}, "starts": 2}
    keys["recording"] = [{"file": str(Path("made.csv").absolute()), "probe": "soma"}]
    found = fit_case(cablefx.load(path, keys), lambda _: None).parameters
    np.testing.assert_allclose([p.value for p in found.values()], [0.7, 0.6], rtol=1e-4, atol=0)


if __name__ == "__main__":
    try:
        for name in sys.argv[1:]:
            globals()[name]()
    except Exception:
        traceback.print_exc()
        WORLD.Abort(1)
