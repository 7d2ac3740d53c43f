from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import CABLE, MESHES, changed, on_file, solve, succeed, write

from cablefx.studies import ladder, reference, report

MODE = changed(
    CABLE,
    model={"mu": 0, "exact": "mittag_leffler(-t^gamma, gamma)*sin(x)", "initial": "sin(x)"},
    mesh={"size": "pi", "degree": 4},
)
STEADY = changed(CABLE, model={"gamma": 1, "mu": 0}, time={"end": 1e6, "steps": 8}, probes=None)


def study(case, direction, *flags, draws=False):
    # Drawing takes longer than most of these studies.
    with nullcontext() if draws else mock.patch.object(report, "_draw"):
        shown = succeed("converge", write(case), "--in", direction, *flags).stdout
    return np.genfromtxt("results/case/convergence.csv", delimiter=",", names=True), shown


def steady(exact, source, **mesh):
    return changed(
        STEADY,
        model={"exact": exact, "source": source, "initial": 0},
        boundary={"rest": {"value": exact}},
        mesh=mesh,
    )


@pytest.mark.parametrize(
    ("case", "direction", "order"),
    [
        (MODE, "time", 2),
        (changed(MODE, model={"gamma": 0.8}, time={"exponents": [0.8, 1.6, 2.4]}), "time", 1.9),
        (changed(MODE, time={"start": "none"}), "time", 0.55),
        (changed(MODE, model={"gamma": 0.9}, time={"start": "none"}), "time", 0.9),
        (changed(MODE, time={"steps": 2000}, mesh={"degree": 1, "cells": 8}), "space", 2),
        (steady("sin(3*x)*y", "9*sin(3*x)*y", shape="rectangle", cells=3, degree=2), "space", 3),
        (steady("sin(3*x)*y", "9*sin(3*x)*y", **on_file(MESHES / "l-shape.geo")), "space", 2),
        (
            steady("sin(3*x)*z", "9*sin(3*x)*z", shape="box", cell="tetrahedron", cells=2),
            "space",
            2,
        ),
        (steady("sin(3*x)*z", "9*sin(3*x)*z", shape="box", cells=2), "space", 2),
    ],
    ids=range(9),
)
def test_the_estimate_is_within_a_factor_of_two_of_the_true_error(
    case, direction, order, monkeypatch
):
    true, shown = study(case, direction)
    assert true["order"][-1] == pytest.approx(order, abs=0.15)
    assert (
        "final time"
        if "start" not in case["time"] and "exponents" not in case["time"]
        else "over all steps"
    ) in shown
    assert "dominates" not in shown
    if direction == "time":
        measured, shown = study(changed(case, model={"exact": None}), direction)
        assert "against the transform" in shown
        assert measured["error"] == pytest.approx(true["error"], rel=0.01)
    monkeypatch.setattr(ladder, "reference_for", lambda *_: "it is switched off")
    estimated, shown = study(changed(case, model={"exact": None}), direction)
    assert "estimated" in shown
    assert np.abs(np.log2(estimated["error"] / true["error"])).max() < 1


@pytest.mark.parametrize(
    ("case", "direction", "norm", "order"),
    [
        (MODE, "time", "h1", 2),
        (MODE, "time", "max", 2),
        (steady("sin(3*x)*y", "9*sin(3*x)*y", shape="rectangle", cells=3), "space", "h1", 1),
        (steady("sin(3*x)", "9*sin(3*x)", cells=4, degree=2), "space", "h1", 2),
        (steady("sin(3*x)", "9*sin(3*x)", cells=4, degree=2), "space", "max", 3),
    ],
    ids=range(5),
)
def test_the_other_norms_have_their_orders(case, direction, norm, order):
    flags = ("--norm", norm, "--levels", 3)
    true, shown = study(case, direction, *flags)
    assert f"{'H1' if norm == 'h1' else 'maximum'} norm" in shown
    assert f"Expected order: {order}." in shown
    assert true["order"][-1] == pytest.approx(order, abs=0.15)
    assert true["error"][0] == pytest.approx(solve(case).summary["error"][f"final_{norm}"])
    estimated, _ = study(changed(case, model={"exact": None}), direction, *flags)
    assert np.abs(np.log2(estimated["error"] / true["error"])).max() < 1


@pytest.mark.parametrize(("norm", "order"), [("l2", 2), ("h1", 1)])
def test_a_neuron_converges_in_space(norm, order):
    case = {
        "model": {"gamma": 0.8},
        "mesh": {"file": str(MESHES / "branched-cell.swc"), "max_length": 20},
        "time": {"end": 5, "steps": 20},
    }
    table, _ = study(
        case
        | {
            "stimulus": [{"at": "soma", "current": 0.1}],
            "clamp": [{"at": {"point": 30}, "voltage": -60}],
        },
        "space",
        "--norm",
        norm,
    )
    assert table["order"][-1] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("exact", [MODE["model"]["exact"], None])
def test_the_other_discretisation_is_named_when_it_dominates(exact):
    case = changed(MODE, model={"exact": exact})
    assert "error in space, about" in study(changed(case, mesh={"degree": 1}), "time")[1]
    assert "error in time, about" in study(case, "space", "--levels", 3)[1]


def test_rounding_is_named_when_it_dominates():
    case = changed(
        CABLE,
        model={"exact": "t*x*(1 - x)", "source": "manufactured"},
        mesh={"degree": 2},
        solver={"engine": "direct"},
    )
    table, shown = study(case, "time", "--levels", 3, draws=True)
    assert "rounding dominates" in shown
    assert table["steps"].tolist() == [20, 40, 80]
    assert Path("results/case/convergence.tex").read_text().count(r"\\") == 4
    assert Path("results/case/convergence.png").stat().st_size > 5000


ROUGH = changed(
    CABLE,
    model={"kappa": 0.8, "initial": "where(x < 0.5, 1, 0)"},
    boundary={"rest": {"gradient": 0}},
    stimulus=[{"at": [0.75], "current": "pulse(t, 0.1234, 0.4321)"}],
    time={"steps": 80},
)


@pytest.mark.parametrize(("family", "theta"), [("fbt", 0.3), ("fbn", 0.5)])
def test_fbt_and_fbn_converge_to_the_transform_at_order_two(family, theta):
    table, shown = study(changed(ROUGH, time={"family": family, "theta": theta}), "time")
    assert "against the transform" in shown
    assert "may err" not in shown
    assert table["order"][1:] == pytest.approx(2, abs=0.15)


def test_a_coarse_reference_is_named(monkeypatch):
    monkeypatch.setattr(reference, "_TOLERANCE", 1e-2)
    assert "the reference itself may err" in study(ROUGH, "time", "--levels", 2)[1]


def test_data_that_do_not_separate_are_measured_against_variable_steps():
    _, shown = study(changed(CABLE, model={"source": "sin(x*t)"}), "time", "--levels", 2)
    assert "against variable steps" in shown


def test_a_study_in_time_sets_the_tolerance_aside():
    table, shown = study(changed(MODE, time={"tolerance": 1e-8}), "time", "--levels", 2)
    assert "time.tolerance was set aside" in shown
    assert table["order"][-1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("engine", "tolerance"), [("auto", 1e-8), ("compressed", 1e-4)])
def test_a_study_in_space_keeps_the_tolerance(engine, tolerance):
    case = changed(
        MODE,
        model={"gamma": 0.6 if engine == "auto" else 1},
        mesh={"degree": 1, "cells": 4},
        time={"steps": 2, "tolerance": tolerance},
        solver={"engine": engine},
    )
    table, shown = study(case, "space", "--levels", 3)
    assert table["order"][-1] == pytest.approx(2, abs=0.1)
    assert "dominates" not in shown


def test_a_loose_tolerance_is_named_when_it_dominates():
    case = changed(MODE, model={"exact": None}, time={"tolerance": 1e-2})
    assert "use a lower time.tolerance" in study(case, "space", "--levels", 2)[1]


def test_a_reaction_is_measured_against_variable_steps():
    model = {"gamma": 1, "mu": 0, "initial": 0.5, "reaction": "u*(1 - u)"}
    case = changed(CABLE, model=model, boundary={"rest": {"gradient": 0}})
    measured, shown = study(case, "time")
    true, _ = study(changed(case, model={"exact": "1/(1 + exp(-t))"}), "time")
    assert "against variable steps" in shown
    assert measured["error"] == pytest.approx(true["error"], rel=1e-3)
