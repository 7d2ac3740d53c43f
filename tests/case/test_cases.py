import re
import resource
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from helpers import CABLE, changed, command, launch, probes, refusal, solve, succeed, summary, write
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import cablefx
from cablefx.case.load import parse_case
from cablefx.model.output_settings import seconds

CLEAN = """# Un câble, 20 °C
[model]
gamma = 0.5
initial = "amp*sin(pi*x) - x^2"
[parameters]
amp = 2
[mesh]
shape = "interval"
cells = 16
[time]
end = 1
steps = 10
family = "fbn"
[boundary.left]
gradient = -1
[probes]
"côté" = [0.3]
"""


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        re.sub(
            r"model|gamma|interval|fbn|left|gradient|probes", lambda word: word[0].upper(), CLEAN
        ).encode(),
        CLEAN.replace('"fbn"', "“fbn”").replace(" = ", "\xa0= ").replace("-", "−").encode(),
        CLEAN.replace("sin(pi", "np.sin(π").replace("^", "**").encode(),
        CLEAN.replace("steps = 10", "step = 0.1")
        .replace("cells = 16", "cells = [16.0]")
        .replace("0.5", '"1/2"')
        .encode(),
    ],
    ids=range(8),
)
def test_variants_give_the_clean_result(data):
    folder = Path("mes données 1")
    folder.mkdir()
    (folder / "clean.toml").write_bytes(CLEAN.encode())
    (folder / "variant.toml").write_bytes(data)
    clean, variant = (
        cablefx.solve(cablefx.load(folder / name)).probes["côté"]
        for name in ("clean.toml", "variant.toml")
    )
    np.testing.assert_array_equal(variant, clean)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5", "0,5", "line 3: .*point"),
        ("0.5", ".5", "line 3: .*both sides"),
        ('"fbn"', "fbn", "line 13: .*quotes"),
        ("end = 1", "end = 1\nend = 2", "line 12: .*once"),
        ("end = 1", "end = 1\nEnd = 2", "time: 'End' is given twice"),
        ('shape = "interval"', r'file = "C:\Users\me.msh"', "line 8: .*with /"),
        ("amp = 2", "amp = " + "[" * 5000 + "]" * 5000, "nested"),
        ("amp = 2", "a." * 5000 + "b = 1", "nested"),
        ("amp = 2", "amp = " + "9" * 5000, "line|number"),
        ("# Un", "#" * 30000, "line 1: .*limit"),
        ("# Un", "#\n" * 10**6, "limit of 1 MB"),
    ],
    ids=range(11),
)
def test_text_that_is_no_case(old, new, message):
    Path("case.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(cablefx.InputError, match=f"case.toml: .*({message})"):
        cablefx.load("case.toml")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"gama": 1}}, "model: unknown key 'gama'. Did you mean 'gamma'"),
        ({"model": {"steps": 1}}, r"belongs under \[time\]"),
        ({"tme": {"end": 1}}, "Did you mean 'time'"),
        ({"model": {"gamma": None}}, "model.gamma: this is required"),
        ({"model": {"gamma": None, "initial": "gamma*x"}}, "model.gamma: this is required"),
        ({"model": {"gamma": 1.5}}, r"model.gamma: 1.5 is out of range.*\(0, 1\]"),
        ({"model": {"kappa": True}}, "model.kappa: .*not a number"),
        ({"model": {"kappa": float("nan")}}, "model.kappa"),
        ({"model": {"diffusivity": 0}}, "model.diffusivity: 0 is out of range"),
        ({"model": {"capacity": "x - 0.001"}}, "model.capacity: it is -0.001"),
        ({"model": {"mu": "t"}}, "model.mu: .*depends on t"),
        ({"model": {"initial": "log(x - 2)"}}, "model.initial: .*not finite"),
        ({"model": {"source": "manufactured"}}, "model.source: .*needs model.exact"),
        ({"model": {"source": "manufactured", "exact": "exp(-t*x)"}}, r"sum of t\^p"),
        ({"model": {"source": "manufactured", "exact": "t*abs(x - 0.5)"}}, "kinks"),
        ({"mesh": {"shape": "intervall"}}, "mesh.shape: .*Did you mean 'interval'"),
        ({"mesh": {"cells": [2, 2]}}, "mesh: cells"),
        ({"mesh": {"degree": 5}}, "from 1 to 4"),
        ({"mesh": {"shape": None, "cells": None, "file": "no.msh"}}, "mesh.file: .*no such file"),
        ({"time": {"step": 0.1}}, "either time.steps or time.step"),
        ({"time": {"steps": None, "step": 0.3}}, "time.steps = 4"),
        ({"time": {"theta": 0.5}}, r"time.theta .*0.5\)"),
        ({"time": {"family": "fbn", "theta": [0, -2]}}, r"for kappa.*\[-1.25, 1\]"),
        ({"time": {"exponents": [0.5], "start": "none"}}, "time.exponents"),
        (
            {"time": {"start": "exponents"}, "model": {"gamma": 0.1, "kappa": 0.13, "initial": 1}},
            "ill-conditioned",
        ),
        ({"boundary": {"lft": {"value": 1}}}, "Did you mean 'left'"),
        ({"boundary": {"left": {"value": 1, "gradient": 0}}}, "boundary.left: give exactly one"),
        ({"boundary": {"left": 1}}, "boundary.left: .*table"),
        ({"boundary": {"left": {"robin": {"coefficient": -1}}}}, "boundary.left.robin.coefficient"),
        ({"stimulus": [{"at": [0.5], "current": "x"}]}, r"stimulus\[0\].current: .*only on t"),
        ({"probes": {"q": [1.01]}}, "probes.q: .*outside"),
        ({"probes": {"q": [0.5, 0.5]}}, "probes.q: .*1 coordinates"),
        ({"probes": {"t": [0.5]}}, "another name"),
        ({"membrane": {"rm": 1}}, "swc"),
        ({"checkpoint": {"walltime": 1.5}}, "checkpoint.walltime: .*15min"),
        ({"solver": {"petsc": {"pc_type": "nonsense"}}}, "solver.petsc"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_line_and_leaves_nothing(sections, message):
    done = command("run", write(changed(CABLE, **sections)))
    assert done.returncode == 2
    assert re.fullmatch(f"cablefx: error: case.toml: .*{message}.*\n", done.stderr)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"mesh": {"shape": "box", "cells": 100_000}}, r"would need about [\d,.]+ GB"),
        (
            {"mesh": {"cells": 10**5}, "time": {"steps": 10**5}, "solver": {"engine": "direct"}},
            r"history .* about 80\.\d GB",
        ),
        ({"time": {"steps": 10**9}}, r"time.steps: .* GB"),
        ({"model": {"source": "9^9^9^9"}}, "too large"),
        ({"model": {"source": "(x + t)" + "*(x + t)" * 1000 + "*nothing"}}, "unknown name"),
    ],
    ids=range(5),
)
def test_limits_hold_under_a_cap_on_memory_and_time(sections, message):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    done = launch(write(changed(CABLE, **sections)), preexec_fn=cap)
    assert done.returncode == 2, done.stderr
    assert re.search(message, done.stderr)


def check_clean(text, overrides=None):
    try:
        case = parse_case(text, Path("case.toml"), overrides or {}, MPI.COMM_SELF)
    except cablefx.InputError as error:
        assert 0 < len(str(error)) < 2000
    else:
        assert 0 < case.problem.gamma <= 1


@settings(max_examples=400)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.text('[]{}=",.\n #-e019aé\\', max_size=5))
def test_mangled_text_is_read_or_cleanly_refused(place, removed, inserted):
    check_clean(CLEAN[:place] + inserted + CLEAN[place + removed :])


KEYS = """model model.gamma model.kappa model.mu model.initial model.source model.exact parameters
mesh mesh.file mesh.size mesh.cells mesh.cell time.end time.step time.theta time.exponents
time.start boundary boundary.left boundary.left.robin stimulus stimulus.at clamp probes probes.p
probes.p.0 membrane.rm solver.petsc solver.tolerance output.directory checkpoint.every
checkpoint.walltime""".split()
VALUES = st.recursive(
    st.one_of(
        st.booleans(),
        st.integers(-(10**400), 10**400),
        st.floats(),
        st.text(max_size=5),
        st.dates(),
        st.sampled_from([0, 1, "x", "manufactured", "a.swc"]),
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.dictionaries(st.sampled_from(["a", "at", "point", "value", "gamma"]), inner, max_size=2),
    ),
    max_leaves=4,
)


@settings(max_examples=1000)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_under_any_key_is_read_or_cleanly_refused(overrides):
    check_clean(tomli_w.dumps(CABLE), overrides)


def test_set_changes_and_replaces_keys():
    case = changed(
        CABLE,
        parameters={"amp": 1},
        stimulus=[{"at": [0.5], "current": "amp"}],
        boundary={"left": {"value": 0}},
    )
    settings = [
        "time.step=0.1",
        "Model.Gamma=1",
        "parameters.amp=3",
        "stimulus[0].at=[0.25]",
        "boundary.left.gradient=sin(t)",
    ]
    succeed("run", write(case), "--set", *settings[:2], "--set", *settings[2:])
    expected = solve(
        case,
        time={"steps": 10},
        model={"gamma": 1},
        stimulus=[{"at": [0.25], "current": 3}],
        boundary={"left": {"gradient": "sin(t)"}},
    )
    np.testing.assert_allclose(
        probes("results/case")[:, 1], expected.probes["p"], rtol=0, atol=1e-15
    )
    for setting in ("time.steps", "parameters.ampp=2", "stimulus[1].at=0", "time.end.x=1"):
        assert command("run", "--set", setting, "case.toml").returncode == 2


def test_constants_may_be_expressions():
    succeed(
        "run",
        write(changed(CABLE, parameters={"L": "2*pi"}, mesh={"size": "L/2"}, time={"end": "L"})),
    )
    assert summary("results/case")["measure"] == pytest.approx(np.pi, rel=1e-6, abs=0)
    assert probes("results/case")[-1, 0] == 2 * np.pi


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3h50min", 13800),
        ("90 s", 90),
        ("1.5 Hours", 5400),
        ("1-02:00:30", 93630),
        ("1d 2m", 86520),
    ],
)
def test_durations(text, value):
    assert seconds(text) == value


@pytest.mark.parametrize(
    ("sections", "count"),
    [
        ({}, 1),
        ({"model": {"kappa": 1}}, 0),
        ({"model": {"gamma": 1, "kappa": 0.5}}, 0),
        ({"model": {"gamma": 1, "kappa": 0.5}, "boundary": {"rest": {"gradient": 0}}}, 1),
        ({"stimulus": [{"at": [0.5], "current": 1, "memory": "membrane"}]}, 0),
        ({"stimulus": [{"at": [0.5], "current": "pulse(t, 0, 1)"}]}, 0),
    ],
)
def test_growth_under_a_steady_current_is_warned_of_once(sections, count):
    case = changed(
        CABLE, stimulus=[{"at": [0.5], "current": 1}, {"at": [0.2], "current": "1 - exp(-t)"}]
    )
    assert (
        succeed("run", write(changed(case, **sections)), "--quiet").stderr.count("grow for ever")
        == count
    )


def test_likely_mistakes_are_warned_of():
    assert "uses y" in solve(CABLE, model={"initial": "x*y"}).summary["notes"][0]
    assert (
        "not 0 on the boundary"
        in solve(CABLE, model={"exact": "t*x", "source": "manufactured"}).summary["notes"][0]
    )
    assert "exact" in refusal(CABLE, boundary={"left": {"value": "exact"}})
