import math
import os
from unittest import mock

import numpy as np
import pytest
import references
import ufl
from dolfinx import fem, mesh
from helpers import MESHES, python
from mpi4py import MPI

import cablefx
from cablefx import Problem, Scheme
from cablefx.solver.preparation import prepare


@pytest.fixture
def line():
    return mesh.create_unit_interval(MPI.COMM_WORLD, 16)


def test_the_public_names():
    assert sorted(cablefx.__all__) == [
        "Case",
        "InputError",
        "Neuron",
        "Problem",
        "Result",
        "RunError",
        "Scheme",
        "State",
        "evolve",
        "fit",
        "impedance",
        "load",
        "solve",
        "sweep",
    ]


@pytest.mark.parametrize("form", ["text", "ufl", "callable", "function"])
def test_initial_values_in_every_form(line, form):
    function = fem.Function(fem.functionspace(line, ("Lagrange", 4)))
    function.interpolate(lambda x: np.sin(np.pi * x[0]))
    initial = {
        "text": "sin(pi*x)",
        "ufl": ufl.sin(ufl.pi * ufl.SpatialCoordinate(line)[0]),
        "callable": lambda x: np.sin(np.pi * x[0]),
        "function": function,
    }[form]
    problem = Problem(
        line,
        gamma=0.5,
        kappa=0.8,
        degree=3,
        initial=initial,
        mu=fem.Constant(line, 2.0),
        probes={"mid": [0.5]},
    )
    result = cablefx.solve(problem, Scheme(end=1.0, steps=400, family="fbn", theta=0.5))
    assert result.probes["mid"][-1] == pytest.approx(
        references.eigenmode(1, np.pi**2, 0.5, 0.8, mu=2), abs=2e-7
    )
    assert result.u.x.array.max() == pytest.approx(result.probes["mid"][-1], rel=1e-6, abs=0)


def test_sources_in_every_form(line):
    x = ufl.SpatialCoordinate(line)[0]
    sources = [
        "exp(-t)*x",
        lambda x, t: np.exp(-t) * x[0],
        [(lambda t: math.exp(-t), x)],
        [("exp(-t)", lambda x: x[0])],
    ]
    results = [
        cablefx.solve(Problem(line, gamma=0.5, source=source), Scheme(1, step=0.01))
        for source in sources
    ]
    assert [result.summary["engine"] for result in results] == [
        "reduced",
        "direct",
        "reduced",
        "reduced",
    ]
    for result in results[1:]:
        np.testing.assert_allclose(result.u.x.array, results[0].u.x.array, rtol=0, atol=1e-9)


def test_evolve_yields_every_step_with_its_own_function(line):
    problem = Problem(line, gamma=1, mu=0, source=1, boundary={"rest": {"gradient": 0}}, initial=2)
    states = list(cablefx.evolve(problem, Scheme(1.0, 100, start="none")))
    assert [state.step for state in states] == list(range(101))
    for state in states:
        np.testing.assert_allclose(state.u.x.array, 2 + state.t, rtol=1e-7, atol=0)


def test_mesh_data_from_the_gmsh_reader():
    import gmsh
    from dolfinx.io.gmsh import model_to_mesh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(MESHES / "l-shape.geo"))
    gmsh.model.mesh.generate(2)
    data = model_to_mesh(gmsh.model, MPI.COMM_WORLD, 0, gdim=2)
    gmsh.finalize()
    problem = Problem(
        data, gamma=1, mu={"plate": 0}, boundary={"inlet": {"value": 3}, "rest": {"gradient": 0}}
    )
    np.testing.assert_allclose(
        cablefx.solve(problem, Scheme(1e6, 10)).u.x.array, 3, rtol=0, atol=1e-6
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"gamma": 0},
        {"kappa": 2},
        {"degree": 7},
        {"boundary": {"left": {"valu": 1}}},
        {"stimuli": [{"current": 1}]},
        {"initial": object()},
        {"source": lambda x: x},
        {"mu": -1},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_bad_arguments(line, arguments):
    with pytest.raises(cablefx.InputError):
        cablefx.solve(Problem(line, **{"gamma": 0.5} | arguments), Scheme(1, 2))


def test_the_library_leaves_the_process_alone():
    script = """import signal, sys, cablefx
numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
state = lambda: (sys.excepthook, list(map(signal.getsignal, numbers)))
before = state()
cablefx.solve(cablefx.load(sys.argv[1]))
assert state() == before
assert not {"gmsh", "matplotlib", "sympy", "tqdm"} & set(sys.modules)"""
    done = python("-c", script, MESHES.parent / "demos" / "clamped-cable.toml")
    assert (done.returncode, done.stdout, done.stderr, os.listdir()) == (0, "", "", [])


@pytest.mark.parametrize("missing", ["dolfinx", "mpi4py"])
def test_without_dolfinx_the_message_says_how_to_get_it(missing):
    done = python(
        "-c",
        f"import sys; sys.modules['{missing}'] = None; from cablefx.run import main; "
        "sys.exit(main(['run']))",
    )
    assert done.returncode == 1
    assert "[fenicsx]" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("call", [cablefx.solve, cablefx.evolve])
def test_the_former_name_of_the_solvers_tolerance_warns_of_the_one_in_time(call):
    case = cablefx.load(MESHES.parent / "demos" / "clamped-cable.toml", {"time.steps": 4})
    with mock.patch("cablefx.api.calls.prepare", wraps=prepare) as spy:
        with pytest.warns(FutureWarning, match=r"solver_tolerance.*time\.tolerance") as caught:
            former = call(case, tolerance=1e-4)
        for outcome in (former, call(case, solver_tolerance=1e-4)):
            if call is cablefx.evolve:
                list(outcome)
    assert caught[0].filename == __file__
    assert [made.args[0].settings.tolerance for made in spy.call_args_list] == [1e-4, 1e-4]
    with pytest.raises(cablefx.InputError, match="former name"):
        call(case, tolerance=1e-4, solver_tolerance=1e-4)
