"""Weighted integrals of u, against closed forms."""

import math
from dataclasses import replace
from pathlib import Path
from unittest import mock

import mpmath
import numpy as np
import pytest
from helpers import (
    MESHES,
    ROOT,
    changed,
    commands_on,
    probes,
    refusal,
    solve,
    succeed,
    summary,
    write,
)
from references import invert

import cablefx

LINE = {
    "model": {"gamma": 0.6, "mu": 0, "initial": {"at": [0], "charge": 1}},
    "mesh": {"shape": "interval", "origin": -24, "size": 48, "cells": 96, "degree": 2},
    "boundary": {"rest": {"gradient": 0}},
    "time": {"end": 1, "steps": 10, "tolerance": 1e-7},
    "integrals": {"mass": 1, "mean": "x", "msd": "x^2"},
    "output": {"snapshots": 0},
}
STEPS = {"tolerance": None, "steps": 40}
# A cylinder 1000 µm long and 1 µm thick, which relaxes as a whole with a time constant of 10 ms.
CYLINDER = {
    "model": {"gamma": 1, "initial": -55},
    "mesh": {"file": str(MESHES / "rallpack1.swc")},
    "membrane": {"rm": 10000, "cm": 1, "rest": -65},
    "time": {"end": 10, "steps": 10, "tolerance": 1e-8},
    "output": {"snapshots": 0},
}


def msd(times, gamma=0.6):
    return 2 * times**gamma / math.gamma(1 + gamma)


@pytest.mark.parametrize(
    ("engine", "tolerance"), [("auto", 1e-7), ("direct", 1e-4), ("compressed", 1e-4)]
)
def test_a_tolerance_holds_integrals_and_constant_ones_draw_no_warning(engine, tolerance):
    result = solve(LINE, time={"tolerance": tolerance}, solver={"engine": engine})
    exact = msd(result.times)
    assert np.abs(result.probes["msd"] - exact).max() <= tolerance * exact.max()
    assert np.abs(result.probes["mass"] - 1).max() < 1e-10
    assert np.abs(result.probes["mean"]).max() < 1e-10
    assert result.summary["notes"] == []


def test_an_integral_of_a_faint_tail_is_named():
    notes = solve(LINE, integrals={"tail": "x > 22"}).summary["notes"]
    assert [note.split()[0] for note in notes] == ["integrals.tail"]


@pytest.mark.parametrize("engine", ["direct", "compressed", "reduced"])
def test_the_schemes_keep_the_mass(engine):
    result = solve(LINE, time=STEPS, solver={"engine": engine})
    assert np.abs(result.probes["mass"] - 1).max() < 1e-10
    assert result.probes["msd"][-1] == pytest.approx(msd(1.0), rel=1e-3, abs=0)


def test_the_transform_keeps_the_mass_on_a_fine_mesh():
    fine = {"origin": -3, "size": 10, "cells": 400}
    for tolerance in (1e-3, 1e-5, 1e-6, 1e-7):
        case = changed(LINE, mesh=fine, time={"tolerance": tolerance}) | {"integrals": {"mass": 1}}
        assert np.abs(solve(case).probes["mass"] - 1).max() < 1e-10


def test_the_demo_follows_its_power_law_over_eight_decades():
    result = cablefx.solve(cablefx.load(ROOT / "demos" / "mean-squared-displacement.toml"))
    times, spread = result.times[1:], result.probes["msd"][1:]
    assert times[-1] / times[0] == pytest.approx(1e8, rel=1e-12, abs=0)
    np.testing.assert_allclose(spread, msd(times), rtol=1e-7, atol=0)
    slopes = np.diff(np.log(spread)) / np.diff(np.log(times))
    np.testing.assert_allclose(slopes, 0.6, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.probes["mass"], 1, rtol=1e-10, atol=0)
    assert result.summary["notes"] == []


def test_given_boundary_values_count():
    """With u = t at 0 and a sealed end at 1, the transform of ∫ u is tanh(q)/(q s²)."""
    result = solve(
        changed(LINE, boundary=None, integrals=None),
        model={"initial": 0},
        mesh={"origin": 0, "size": 1, "cells": 32, "degree": 3},
        boundary={"left": {"value": "t"}, "right": {"gradient": 0}},
        integrals={"mass": 1},
    )
    exact = [invert(lambda s: mpmath.tanh(s**0.3) / s**2.3, t) for t in result.times[[1, -1]]]
    np.testing.assert_allclose(result.probes["mass"][[1, -1]], exact, rtol=0, atol=1e-7 * exact[1])


def test_weights_from_python():
    import ufl
    from dolfinx.mesh import create_unit_square, meshtags
    from mpi4py import MPI

    mesh = create_unit_square(MPI.COMM_WORLD, 2, 2)
    is_right = mesh.geometry.x[mesh.geometry.dofmaps[0], 0].mean(axis=1) > 0.5
    tags = meshtags(mesh, 2, np.arange(8, dtype=np.int32), 1 + is_right.astype(np.int32))
    weights = {
        "ufl": ufl.SpatialCoordinate(mesh)[1] ** 2,
        "function": lambda x: x[0],
        "table": {1: 0, 2: "y"},
    }
    sealed = {"rest": {"gradient": 0}}
    problem = cablefx.Problem(
        mesh, gamma=0.5, initial="x", boundary=sealed, cell_tags=tags, integrals=weights
    )
    result = cablefx.solve(problem, cablefx.Scheme(1.0, 2), output="out")
    first = [trace[0] for trace in result.probes.values()]
    np.testing.assert_allclose(first, [1 / 6, 1 / 3, 3 / 16], rtol=1e-10, atol=0)

    other = replace(problem, integrals=weights | {"function": lambda x: x[1]})
    with pytest.raises(cablefx.InputError):
        cablefx.solve(other, cablefx.Scheme(1.0, 2), output="out", resume=True)


def test_a_neuron_integrates_its_voltage_over_the_membrane():
    weights = {"all": 1, "far": "distance > 333.3", "second": "radius * distance^2"}
    result = solve(CYLINDER, integrals=weights)
    voltage = -65 + 10 * np.exp(-result.times / 10)
    for name, length in {"all": 1000, "far": 666.7, "second": 0.5e9 / 3}.items():
        np.testing.assert_allclose(result.probes[name], np.pi * length * voltage, rtol=1e-8, atol=0)
    units = [trace["unit"] for trace in result.summary["traces"]]
    assert units == ["mV µm²", "mV µm² [w]", "mV µm² [w]"]


def test_a_constant_integral_on_a_neuron_draws_no_warning():
    result = solve(CYLINDER, model={"initial": "-65 + cos(pi*x/1000)"}, integrals={"all": 1})
    np.testing.assert_allclose(result.probes["all"], -65000 * np.pi, rtol=1e-10, atol=0)
    assert result.summary["notes"] == []


@pytest.mark.parametrize(
    ("case", "sections", "words"),
    [
        (LINE, {"integrals": {"a": "t*x"}}, "integrals.a: in 't*x': it depends on t"),
        (LINE, {"integrals": {"a": "sqrt(x)"}}, "integrals.a: the value is not finite"),
        (LINE, {"integrals": {"t": 1}}, "integrals: 't' cannot head a column"),
        (LINE, {"probes": {"msd": [0]}}, "integrals.msd: probes.msd has the same name"),
        (
            CYLINDER,
            {"integrals": {"clamp_current": 1}, "clamp": [{"at": [0, 0, 0], "voltage": 0}]},
            "integrals.clamp_current has the same name",
        ),
    ],
)
def test_refusals(case, sections, words):
    assert words in refusal(case, **sections)


def test_each_integral_has_a_panel():
    from cablefx.plots import traces

    succeed("run", write(changed(LINE, probes={"a": [0], "b": [1]})), "--output", "out")
    with mock.patch.object(traces, "draw", wraps=traces.draw) as draw:
        succeed("plot", "out", "--loglog")
    names = [panel.names for panel in draw.call_args.args[1]]
    assert names == [["a", "b"], ["mass"], ["mean"], ["msd"]]
    limits = [panel.limits for panel in draw.call_args.args[1]]
    assert limits == [None, pytest.approx((0.5, 2), rel=1e-9, abs=0), None, None]


def test_a_power_law_gets_logarithmic_axes():
    from cablefx.plots import traces

    succeed("run", ROOT / "demos" / "mean-squared-displacement.toml", "--output", "out")
    with mock.patch.object(traces, "draw") as draw:
        succeed("plot", "out")
    assert [panel.is_logarithmic for panel in draw.call_args.args[1]] == [False, True]


def test_a_sweep_varies_a_weight():
    case = cablefx.load(write(changed(LINE, integrals={"Mass": 2})))
    rows = cablefx.sweep(case, {"model.gamma": [0.4, 0.8], "integrals.Mass": [3]}).rows
    for row, gamma in zip(rows, (0.4, 0.8), strict=True):
        found = [row[f"{name}_final"] for name in ("msd", "mass", "Mass")]
        np.testing.assert_allclose(found, [msd(1.0, gamma), 1, 3], rtol=1e-7, atol=0)


def test_a_fit_finds_the_order_and_the_diffusivity_from_the_displacement():
    times = np.linspace(0.05, 1, 20)
    columns = np.column_stack([times, 0.5 * msd(times, 0.75)])
    np.savetxt("msd.csv", columns, delimiter=",", header="t,msd", comments="")
    case = changed(
        LINE,
        fit={"vary": {"model.gamma": [0.3, 1], "model.diffusivity": [0.1, 2]}, "starts": 1},
        recording=[{"file": "msd.csv", "probe": "msd"}],
    )
    found = cablefx.fit(cablefx.load(write(case)), output="fit").parameters
    np.testing.assert_allclose([p.value for p in found.values()], [0.75, 0.5], rtol=1e-4, atol=0)


def test_a_recorded_integral_in_seconds_is_refused():
    Path("all.csv").write_text("t (s),all\n" + "".join(f"{k},{k}\n" for k in range(10)))
    case = changed(
        CYLINDER,
        integrals={"all": 1},
        fit={"vary": {"membrane.cm": [0.1, 3]}},
        recording=[{"file": "all.csv"}],
    )
    with pytest.raises(cablefx.InputError, match="Give the times in ms"):
        cablefx.fit(cablefx.load(write(case)))


@pytest.mark.ranks
def test_ranks_agree_and_resume_each_others_runs():
    write(LINE, "exact.toml")
    write(changed(LINE, time=STEPS), "steps.toml")
    reordered = dict(reversed(LINE["integrals"].items()))
    write(changed(LINE, time=STEPS) | {"integrals": reordered}, "reordered.toml")
    succeed("run", "steps.toml", "--output", "alone")

    def run(name, folder, *flags):
        return {"arguments": ["run", f"{name}.toml", "--output", folder, *flags]}

    on_two = commands_on(2, [run("exact", "2"), run("steps", "moved") | {"stop_after": 15}])
    resumed = [run(name, "moved", "--resume") for name in ("reordered", "steps")]
    on_three = commands_on(3, [run("exact", "3"), *resumed])
    assert [status for status, _ in on_two + on_three] == [0, 75, 0, 2, 0]
    np.testing.assert_allclose(probes("moved"), probes("alone"), rtol=0, atol=1e-9)
    for folder in "23":
        times, mass, _, spread = probes(folder).T
        np.testing.assert_allclose(spread, msd(times), rtol=0, atol=1e-7 * msd(1.0))
        np.testing.assert_allclose(mass, 1, rtol=1e-10, atol=0)
        assert summary(folder)["notes"] == []
