"""Orders by region, several Caputo derivatives and drift, against inverted transforms."""

from pathlib import Path

import mpmath
import numpy as np
import pytest
from dolfinx import mesh as meshes
from helpers import ROOT, changed, commands_on, probes, refusal, solve, write
from mpi4py import MPI
from references import invert, pulse_response

import cablefx

LINE = {"shape": "interval", "cells": 40, "degree": 4}
HALVES = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
REGIONS = {
    "model": {"gamma": {"left": 0.9, "right": 0.4}, "kappa": {"left": 0.8, "default": 0.6}},
    "mesh": {"file": "halves.msh", "degree": 4},
    "boundary": {"start": {"value": 1}, "rest": {"gradient": 0}},
    "probes": {"p": [0.75]},
}
DRIFT = {
    "model": {"gamma": 0.7, "mu": 0, "drift": [20]},
    "mesh": LINE,
    "boundary": {"left": {"value": 1}},
    "probes": {"p": [0.5]},
}
TERMS = {
    "model": {
        "gamma": 0.8,
        "form": "caputo",
        "mu": 0,
        "terms": [{"order": 0.3, "capacity": 0.5}],
        "initial": "sin(pi*x)",
    },
    "mesh": LINE,
    "probes": {"p": [0.5]},
}
# By mpmath's inversion of the closed transforms.
EXACT = {
    "regions": (REGIONS, {0.01: 0.0015156807, 1: 0.5992176682, 100: 0.7094073750}),
    "drift": (DRIFT, {0.001: 0.0566063316, 0.01: 0.7300201001, 0.05: 0.9250857555}),
    "terms": (TERMS, {0.1: 0.2995201990, 1: 0.0636429580}),
}
# u + (∂u/∂n)/2 for u = t² (1 + y²), written so that it does not separate.
ROBIN_VALUE = "t^2*(1 + y^2 + (y > 0.999)) + 1e-30*sin(x*t)"
STICK = "1 1 0 0 0 8 -1\n2 4 8 0 0 1 1\n3 4 408 0 0 1 2\n"
CELL = {
    "model": {"gamma": 0.8, "kappa": {"soma": 1, "apical": 0.6}},
    "mesh": {"file": "stick.swc", "max_length": 10, "degree": 2},
    "membrane": {"rm": 20000, "cm": 1, "ra": 150, "rest": -65, "reference_time": 20},
    "time": {"end": 20, "steps": 200, "tolerance": 1e-8},
    "stimulus": [{"at": "soma", "current": 0.05, "memory": "membrane"}],
    "probes": {"soma": "soma", "tip": {"point": 3}},
}


@pytest.fixture(autouse=True)
def _files(_in_a_fresh_folder):
    nodes = "".join(f"{k + 1} {k / 40} 0 0\n" for k in range(41))
    lines = "".join(f"{k + 2} 1 2 {1 + k // 20} 1 {k + 1} {k + 2}\n" for k in range(40))
    Path("halves.msh").write_text(
        f'{HALVES}$PhysicalNames\n3\n0 3 "start"\n1 1 "left"\n1 2 "right"\n$EndPhysicalNames\n'
        f"$Nodes\n41\n{nodes}$EndNodes\n$Elements\n41\n1 15 2 3 1 1\n{lines}$EndElements\n"
    )
    Path("stick.swc").write_text(STICK)


def last(case, **tables):
    return solve(case, **tables).probes["p"][-1]


def halved_square(cells):
    """The unit square, with the tags 1 and 2 to the left and the right of x = 1/2."""
    mesh = meshes.create_unit_square(MPI.COMM_SELF, cells, cells)
    every = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    is_right = meshes.compute_midpoints(mesh, 2, every)[:, 0] > 0.5
    return {"mesh": mesh, "cell_tags": meshes.meshtags(mesh, 2, every, 1 + is_right.astype("i4"))}


@pytest.mark.parametrize("name", EXACT)
def test_a_tolerance_meets_the_exact_values(name):
    case, values = EXACT[name]
    for end, value in values.items():
        result = solve(case, time={"end": end, "steps": 1, "tolerance": 1e-8})
        assert result.probes["p"][-1] == pytest.approx(value, abs=1e-7)
        assert result.summary["notes"] == []


@pytest.mark.parametrize("family", ["fbt", "fbn"])
@pytest.mark.parametrize("name", EXACT)
def test_the_schemes_converge_at_order_two(name, family):
    case, values = EXACT[name]
    end, value = list(values.items())[1]
    times = [{"end": end, "steps": n, "family": family, "theta": 0.2} for n in (100, 200)]
    coarse, fine = (abs(last(case, time=time) - value) for time in times)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_on_the_exact_values_and_the_schemes(ranks):
    cases = {"cell": changed(CELL, time={"tolerance": 1e-10})}
    for name, (case, values) in EXACT.items():
        end = list(values)[1]
        cases[name] = changed(case, time={"end": end, "steps": 1, "tolerance": 1e-8})
        for family in ("fbt", "fbn"):
            cases[name + family] = changed(case, time={"end": end, "steps": 50, "family": family})
    runs = [{"arguments": ["run", write(c, f"{n}.toml"), "--output", n]} for n, c in cases.items()]
    assert commands_on(ranks, runs) == [[0, ""]] * len(runs)
    for name, case in cases.items():
        if name in EXACT:
            assert probes(name)[-1, 1] == pytest.approx(list(EXACT[name][1].values())[1], abs=1e-7)
        else:
            alone = next(iter(solve(case).probes.values()))
            assert probes(name)[:, 1] == pytest.approx(alone, abs=1e-8)


@pytest.mark.parametrize("time", [{}, {"tolerance": 1e-6}])
def test_a_table_of_equal_orders_is_the_plain_case(time):
    case = changed(REGIONS, time={"end": 1, "steps": 200} | time)
    case["model"] = {"gamma": 0.7, "kappa": 0.5}
    plain = solve(case).probes["p"]
    case["model"] = {"gamma": {"left": 0.7, "right": 0.7}, "kappa": {"left": 0.5, "default": 0.5}}
    assert solve(case).probes["p"] == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize(
    ("time", "error"), [({"steps": 400}, 1e-5), ({"steps": 1, "tolerance": 1e-8}, 1e-7)]
)
def test_in_the_caputo_form_the_gradient_is_continuous_between_regions(time, error):
    def transform(s):
        left, right = mpmath.sqrt(s**0.9 + 1), mpmath.sqrt(s**0.4 + 1)
        load = right * mpmath.tanh(right / 2) / left
        middle = 1 / (s * (mpmath.cosh(left / 2) + load * mpmath.sinh(left / 2)))
        return middle * mpmath.cosh(right / 4) / mpmath.cosh(right / 2)

    case = changed(REGIONS, time={"end": 1} | time)
    case["model"] = {"gamma": REGIONS["model"]["gamma"], "form": "caputo"}
    assert last(case) == pytest.approx(invert(transform, 1), abs=error)


@pytest.mark.parametrize("reaction", [None, "-u"])
@pytest.mark.parametrize("capacity", [0.01, "0.01 + 0*(x > 2)"])
@pytest.mark.parametrize(
    ("time", "error"), [({"steps": 400}, 1e-5), ({"steps": 1, "tolerance": 1e-8}, 1e-7)]
)
def test_a_term_may_have_the_highest_order(time, error, capacity, reaction):
    """A mobile-immobile medium, with a second derivative of order γ for good measure."""
    terms = [{"order": 1, "capacity": capacity}, {"order": 0.8, "capacity": 2}]

    def transform(s):
        storage = 0.01 * s + 3 * s**0.8
        return storage / (s * (storage + mpmath.pi**2 + bool(reaction)))

    model = {"terms": terms} | ({"reaction": reaction} if reaction else {})
    found = last(TERMS, model=model, time={"end": 1} | time)
    assert found == pytest.approx(invert(transform, 1), abs=error)


@pytest.mark.parametrize(
    "model",
    [
        {"gamma": {1: 0.9, 2: 0.4}, "kappa": {1: 0.5, 2: 1}},
        {"gamma": {1: 0.9, 2: 0.4}, "drift": ["1 + y", "x"]},
        {"gamma": {1: 0.9, 2: 0.4}, "form": "caputo", "terms": {"order": 0.6, "capacity": "x"}},
        {"gamma": 0.6, "form": "caputo", "drift": [2, -1]},
    ],
)
def test_a_manufactured_solution_is_reproduced(model):
    """It is quadratic in space, so only the error in time is left."""
    problem = cablefx.Problem(
        **halved_square(4),
        **model,
        degree=2,
        exact="(1 + t^2)*(1 + x^2 + x*y)",
        source="manufactured",
        boundary={"rest": {"gradient": "exact"}},
    )
    assert cablefx.solve(problem, cablefx.Scheme(1, 4, tolerance=1e-8)).errors[-1] < 1e-7
    coarse, fine = (cablefx.solve(problem, cablefx.Scheme(1, n)).errors[-1] for n in (20, 40))
    assert fine < max(coarse / 3.5, 1e-9)


def test_a_stimulus_with_memory_takes_the_order_of_the_soma():
    def transform(s):
        t0 = 20 * s
        axial = mpmath.pi * 1e2 / 150 * t0**0.2  # µS µm
        membrane = 2 * mpmath.pi * (1e-5 * s + 5e-7 * t0**0.4)  # µS/µm
        cable = mpmath.sqrt(axial * membrane) * mpmath.tanh(400 * mpmath.sqrt(membrane / axial))
        return 0.05 / s / (256 * mpmath.pi * (1e-5 * s + 5e-7) + cable)

    assert solve(CELL).probes["soma"][-1] + 65 == pytest.approx(invert(transform, 20), rel=1e-6)


def test_a_channel_with_memory_takes_the_order_of_each_region():
    """A channel without gates is a leak. It is lumped at the nodes, which the fine mesh hides."""
    case = changed(
        CELL, mesh={"degree": 1, "max_length": 2}, model={"kappa": {"soma": 0.9, "apical": 0.6}}
    )
    del case["time"]["tolerance"]
    leak = {"conductance": 5e-5, "reversal": -65, "memory": "membrane"}
    doubled = solve(case, membrane={"rm": 10000}).probes["tip"]
    assert solve(case, channels={"leak": leak}).probes["tip"] == pytest.approx(doubled, abs=1e-4)


def test_a_fit_finds_both_values_of_kappa():
    case = changed(CELL, stimulus=[{"at": "soma", "current": "0.2*pulse(t, 2, 4)"}])
    case = changed(
        case,
        model={"gamma": 1, "kappa": {"soma": 0.9, "apical": 0.6}},
        time={"end": 60, "steps": 600},
    )
    true = solve(case)
    noise = 0.005 * np.random.default_rng(0).normal(size=(2, 601))
    recordings = [
        {"times": true.times, "values": true.probes[name] + error, "probe": name}
        for name, error in zip(("soma", "tip"), noise, strict=True)
    ]
    guess = cablefx.load(write(changed(case, model={"kappa": {"soma": 0.8, "apical": 0.8}})))
    vary = {"model.kappa.soma": [0.4, 1], "model.kappa.apical": [0.4, 1]}
    fit = cablefx.fit(guess, vary=vary, recordings=recordings, starts=1)
    assert [each.value for each in fit.parameters.values()] == pytest.approx([0.9, 0.6], abs=0.005)
    assert fit.is_reduced
    assert fit.supports_fractional


def test_a_sweep_takes_the_order_of_one_region():
    values = [0.6, 1]
    swept = cablefx.sweep(cablefx.load(write(CELL)), vary={"model.kappa.apical": values})
    for traces, value in zip(swept.traces, values, strict=True):
        alone = solve(CELL, model={"kappa": {"soma": 1, "apical": value}})
        assert traces["tip"] == pytest.approx(alone.probes["tip"], abs=1e-6)


def test_a_gradient_lets_the_drift_out_and_a_current_seals_it():
    case = changed(DRIFT, model={"gamma": 1, "drift": [2]}, probes={"p": [1]})
    case["time"] = {"end": 40, "steps": 1, "tolerance": 1e-8}
    assert last(case, boundary={"right": {"gradient": 0}}) == pytest.approx(1, abs=1e-7)
    assert last(case, boundary={"right": {"current": 0}}) == pytest.approx(np.e**2, rel=1e-6)


def test_a_strong_drift_is_told_the_cell_size_that_would_do():
    time = {"end": 0.01, "steps": 10}
    [note] = solve(DRIFT, mesh={"cells": 5, "degree": 1}, time=time).summary["notes"]
    assert "Péclet number reaches 2," in note
    assert "no longer than 0.1 " in note
    assert not solve(DRIFT, mesh={"cells": 10, "degree": 1}, time=time).summary["notes"]


@pytest.mark.parametrize(
    ("case", "tables", "words"),
    [
        (DRIFT, {"model": {"gamma": "0.5 + 0.1*x"}}, "table by region"),
        (DRIFT, {"model": {"kappa": "0.5 + 0.1*t"}}, "table by region"),
        (CELL, {"model": {"gamma": "1 - distance/1000"}}, "table by region"),
        (CELL, {"model": {"kappa": {"apical": "0.5 + 0.1*t"}}}, "table by region"),
        (CELL, {"model": {"kappa": {"apical": 1.2}}}, "(0, 1]"),
        (CELL, {"model": {"gamma": {"soma": 1}}}, "'apical' has no value"),
        (CELL, {"model": {"drift": [1, 0, 0]}}, "neuron"),
        (REGIONS, {"model": {"source": "t^gamma"}}, "gamma has no single formula"),
        (DRIFT, {"model": {"drift": [1, 2]}}, "1 coordinate"),
        (DRIFT, {"model": {"drift": ["t"]}}, "model.drift"),
        (DRIFT, {"model": {"terms": [{"order": 0.5}]}}, 'form = "caputo"'),
        (DRIFT, {"solver": {"engine": "reduced"}}, "model.drift"),
        (TERMS, {"model": {"terms": [{"order": 0.5, "capacity": "x - 1"}]}}, "terms[0].capacity"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(case, tables, words):
    assert words in refusal(changed({"time": {"end": 1, "steps": 10}}, **case), **tables)


@pytest.mark.parametrize("time", [{"steps": 200}, {"steps": 5, "tolerance": 1e-6}])
@pytest.mark.parametrize("drift", [None, ["3*y", "1 - x"]])
def test_a_sealed_domain_keeps_its_mass_across_regions(drift, time):
    problem = cablefx.Problem(
        **halved_square(8),
        gamma={1: 0.9, 2: 0.4},
        mu=0,
        drift=drift,
        initial="2*x",
        boundary={"rest": {"current": 0}},
        probes={"p": [0.25, 0.5]},
        integrals={"mass": 1},
    )
    traces = cablefx.solve(problem, cablefx.Scheme(1, **time)).probes
    assert traces["mass"] == pytest.approx(1, abs=1e-10)
    assert np.ptp(traces["p"]) > 0.05


def test_boundary_data_go_through_the_diffusion_of_their_own_region():
    """The solution is manufactured, and the top and the bottom each cross both regions."""
    problem = cablefx.Problem(
        **halved_square(4),
        gamma={1: 0.9, 2: 0.4},
        degree=2,
        exact="t^2*(1 + y^2)",
        source="manufactured",
        boundary={"rest": {"robin": {"coefficient": 2, "value": ROBIN_VALUE}}},
    )
    for scheme in (cablefx.Scheme(1, 2, tolerance=1e-7), cablefx.Scheme(1, 50)):
        assert cablefx.solve(problem, scheme).errors[-1] < 1e-6


@pytest.mark.parametrize("name", ["cell", "drift"])
def test_a_stopped_run_resumes(name):
    gate = {"steady": "1/(1 + exp((v + 65)/8))", "tau": 5}
    channel = {"conductance": 1e-3, "reversal": -40, "memory": "membrane", "gates": {"q": gate}}
    cases = {
        "cell": changed(
            CELL,
            model={"kappa": {"soma": 0.9, "apical": 0.6}},
            time={"tolerance": None},
            channels={"h": channel},
        ),
        "drift": changed(
            DRIFT,
            model={"reaction": "u*(1 - u)"},
            time={"end": 0.1, "steps": 40, "tolerance": 1e-5},
        ),
    }
    arguments = ["run", write(cases[name]), "--output", "out"]
    runs = [{"arguments": arguments, "stop_after": 20}, {"arguments": [*arguments, "--resume"]}]
    assert [status for status, _ in commands_on(1, runs)] == [75, 0]
    whole = next(iter(solve(cases[name]).probes.values()))
    assert probes("out")[:, 1] == pytest.approx(whole, abs=1e-9)


def test_the_demo_of_a_spiny_neuron_meets_its_transform():
    def of_a_step(s):
        axial = mpmath.pi * 1e2 / 150 * (20 * s) ** 0.3
        membrane = 2 * mpmath.pi * (1e-5 * s + 5e-7 * (20 * s) ** 0.2)
        cable = mpmath.sqrt(axial * membrane) * mpmath.tanh(400 * mpmath.sqrt(membrane / axial))
        return 0.05 / s / (256 * mpmath.pi * (1e-5 * s + 5e-7) + cable)

    result = cablefx.solve(cablefx.load(ROOT / "demos" / "spiny-neuron.toml"))
    for step in (100, 300, 1000):
        exact = pulse_response(of_a_step, result.times[step], 5, 25)
        assert result.probes["soma"][step] + 65 == pytest.approx(exact, abs=1e-5)


def test_the_centre_of_the_plume_moves_as_a_power_of_time():
    result = cablefx.solve(cablefx.load(ROOT / "demos" / "plume.toml"))
    assert result.summary["notes"] == []
    assert result.summary["time_method"] == "adaptive"
    centre = 3 * result.times**0.8 / float(mpmath.gamma(1.8))
    assert result.probes["centre"] == pytest.approx(centre, abs=1e-4)
    assert result.probes["mass"] == pytest.approx(1, abs=1e-8)
