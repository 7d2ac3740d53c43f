"""Channels and synapses as input: what is read, what is refused, and how they are changed."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from active import HH, M
from cells import BALL_AND_STICK, CYLINDER, cell
from helpers import CABLE, command, probes, refusal, solve, succeed, write
from scipy.special import exprel

import cablefx
from cablefx.case.changes import changed
from cablefx.case.keys import value_of
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.mechanisms.interface import Step
from cablefx.model.case import tables
from cablefx.model.channels import Gate
from cablefx.solver.preparation import assembled

EVENTS = {"at": {"point": 2}, "reversal": 50, "times": [0.1], "weight": 0.01, "decay": 3}
BRIEF = {"end": 0.5, "step": 0.05}


def with_gate(gate, reversal=0):
    return {"x": {"conductance": 0.01, "reversal": reversal, "gates": {"m": gate}}}


def mechanisms_of(case):
    return assembled(cablefx.load(write(case))).system.mechanisms


@pytest.mark.parametrize(
    ("alpha", "centre"),
    [
        (M["alpha"], -40),
        ("(0.1*v + 4)/(1 - exp(-v/10 - 4))", -40),
        ("-0.1*(v + 37.123)*(exp(-(v + 37.123)/10) - 1)^-1", -37.123),
        ("where(abs(v) < 1e-6, 1, 0.1*v/(1 - exp(-v/10)))", 0),
    ],
)
def test_a_removable_singularity_is_its_limit(alpha, centre):
    offsets = np.outer([-1, 1], [0, *np.logspace(-14, 1, 46)]).ravel()
    kinetics = Gate(alpha=alpha, beta=0).kinetics("m", {})
    kinetics.check(-120, 80)
    np.testing.assert_allclose(kinetics(centre + offsets)[1], 1 / exprel(-offsets / 10), rtol=1e-9)


@pytest.mark.parametrize(
    ("gate", "words"),
    [
        ({"alpha": "0.1*(v + 100)", "beta": 1}, "m.alpha: it is -2 at v = -120 mV"),
        ({"alpha": 1, "beta": "sqrt(60 - v)"}, "m.beta: it is undefined at v = 60.01 mV"),
        ({"alpha": "(v + 40.001)/(1 - exp(-(v + 40)/10))", "beta": 1}, "at v = -40 mV, where it"),
        ({"alpha": "1e-9/(v - 3.14159)^2", "beta": 1}, "alpha: it is not finite at v = 3.14159 mV"),
        ({"steady": 1, "tau": "1/(v^2 - 2.002*v + 1.001^2)"}, "tau: it is not finite at v = 1.001"),
        ({"steady": 1, "tau": "abs(log(abs(v - 0.123)/1000))"}, "not finite at v = 0.123 mV"),
        ({"steady": "1.5/(1 + exp(-v))", "tau": 1}, "steady: it is 1.00228 at v = 0.7 mV"),
        ({"steady": 0.5, "tau": "-v"}, "m.tau: it is -?0 at v = 0 mV"),
        ({"alpha": "max(0, v)", "beta": 0}, "m: alpha and beta are both 0 at v = -120 mV"),
        ({"alpha": "exp(V)", "beta": 1}, "m.alpha: .*unknown name 'V'. Did you mean 'v'"),
        ({"alpha": "t", "beta": 1}, "m.alpha: .*must depend only on v"),
        ({"alpha": "__import__('os')", "beta": 1}, "m.alpha: "),
        ({"alpha": 1, "tau": 1}, "m: give either alpha and beta, or steady and tau"),
        ({"alpha": 1, "beta": 1, "power": 2.5}, "m.power: 2.5 is out of range"),
    ],
)
def test_a_malformed_gate_is_refused_with_its_key_and_voltage(gate, words):
    with pytest.raises(cablefx.InputError, match=words) as error:
        cablefx.Neuron("cell.swc", gamma=1, channels=with_gate(gate))
    assert str(error.value).startswith("channels.x.gates.m")


def test_a_gate_is_checked_up_to_the_reversals_and_stops_a_run_beyond():
    gate = {"alpha": "100 - v", "beta": 1}
    assert "at v = 100.0" in refusal(cell(CYLINDER), channels=with_gate(gate, reversal=120))
    clamp = [{"at": {"point": 1}, "voltage": 110}]
    with pytest.raises(cablefx.RunError, match=r"channels.x.gates.m .* v = 1\d\d"):
        solve(cell(CYLINDER), channels=with_gate(gate), clamp=clamp, time=BRIEF)


def formula(conductance):
    return {"synapse": [{"at": {"point": 2}, "reversal": 0, "conductance": conductance}]}


def leak(conductance):
    return {"channels": {"x": {"conductance": conductance, "reversal": 0}}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"channels": HH, "parameters": {"v": 3}}, "m.alpha: v is the voltage here"),
        (formula("1 + 0*t + v^2") | {"parameters": {"v": 3}}, "v is the voltage here"),
        ({"channels": HH, "time": {"start": "none"}}, "time.start: channels and"),
        ({"synapse": [EVENTS], "time": {"exponents": [1]}}, "time.exponents: channels and"),
        ({"channels": HH, "model": {"source": "manufactured", "exact": "t"}}, "cannot include"),
        ({"channels": HH["k"]}, "channels: 'conductance' stands where a name should"),
        ({"channels": [HH["k"]]}, "channels: give each a name"),
        (leak(-1), "channels.x.conductance: -1 is out of range"),
        (leak("1 - distance/300"), "channels.x.conductance: it is -0.00"),
        (leak({"somma": 1}), "channels.x.conductance: the mesh has no region 'somma'"),
        ({"synapse": [EVENTS | {"rise": 4}]}, "synapse[0]: rise = 4 ms is longer"),
        ({"synapse": [EVENTS | {"times": [-1]}]}, "synapse[0].times: -1 ms is before"),
        ({"synapse": [EVENTS | {"times": "none.txt"}]}, "none.txt: no such file"),
        ({"synapse": [EVENTS | {"conductance": 1}]}, "exactly one of the keys times, conductance"),
        ({"synapse": [EVENTS | {"file": "a.txt"}]}, "synapse[0]: a synapse has no key file"),
        (formula("(t - 5)*exp(-t)"), "synapse[0].conductance: it is -4.9"),
        (formula("exp(-t)/(v + 33.3)^2"), "conductance: it is not finite at v = -33.3 mV"),
    ],
)
def test_other_refusals(sections, words):
    assert words in refusal(cell(CYLINDER), **sections)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("[channels.Nav1.6]\nconductance = 0.1\nreversal = 50", "Nav1.6"),
        ("[channels.Kv3.1.b.gates.n]\nsteady = 1\ntau = 1", "Kv3.1.b"),
        ("[channels.na.fast]\nconductance = 0.1\nreversal = 50", "na.fast"),
        ("[channels.k]\nconductance = 1\nreversal = 0\ngates.n.1 = {steady = 1, tau = 1}", "n.1"),
        ("[channels.k]\nconductance = { layer2.3 = 1 }\nreversal = 0", "layer2.3"),
        ("[mechanisms.Nav1.6]\nfile = 'na.mod'", "Nav1.6"),
        ("[boundary.end1.2]\nvalue = 0", "end1.2"),
        ("[probes]\nsite1.5 = 'soma'", "site1.5"),
    ],
)
def test_a_dotted_name_is_told_to_take_quotes(text, name):
    message = refusal(cell(CYLINDER), **tomllib.loads(text))
    assert "name with a dot needs quotes" in message
    assert f'"{name}"' in message


def test_a_dotted_name_in_quotes_is_one_name():
    quoted = tomllib.loads('[channels."Nav1.6"]\nconductance = 0.1\nreversal = 50')
    assert list(cablefx.load(write(cell(CYLINDER, **quoted))).problem.channels) == ["Nav1.6"]


def test_a_misspelt_key_is_not_taken_for_a_dotted_name():
    assert "Did you mean 'robin'" in refusal(CABLE, boundary={"left": {"robn": {"value": 1}}})


def test_a_plain_mesh_has_neither():
    assert "channels needs an .swc file" in refusal(CABLE, channels=HH)
    assert "synapse needs an .swc file" in refusal(CABLE, synapse=[EVENTS])


def test_conductances_are_integrals_over_the_membrane():
    (soma,) = mechanisms_of(cell(BALL_AND_STICK, **leak({"soma": 0.5})))
    assert soma.conductance.sum() == pytest.approx(0.5e-2 * 4 * np.pi * 8**2)
    density = leak("where(distance > 123.4, 1e-5*distance*radius, 0)")
    (far,) = mechanisms_of(cell(CYLINDER, membrane={"spines": 1.5}, **density))
    assert far.conductance.sum() == pytest.approx(1.5e-7 * np.pi * (600**2 - 123.4**2), rel=1e-9)


def test_a_synapse_has_its_own_node_and_reads_its_limits():
    given = {"at": [123.456, 0, 0], "reversal": 0, "conductance": "(1 - exp(-t))/t*v/(exp(v) - 1)"}
    system = assembled(cablefx.load(write(cell(CYLINDER, synapse=[given])))).system
    (synapse,) = system.mechanisms
    assert system.space.x[synapse.rows, 0] == pytest.approx([123.456])
    synapse.start(system.settled, TimeGrid(2.0, 1), 0)
    for step, expected in enumerate([1, (1 - np.exp(-2)) / 2]):
        synapse.advance(Step(step, 2.0 * step, None, np.zeros(system.space.owned)))
        assert synapse.conductance == pytest.approx([expected])


def test_keys_can_be_read_and_changed():
    assert not {"channels", "synapse"} & tables(cablefx.load(write(cell(CYLINDER)))).keys()
    sections = {"channels": HH, "synapse": [EVENTS | {"weight": "w"}], "parameters": {"w": 0.01}}
    loaded = cablefx.load(write(cell(CYLINDER, **sections)))
    built = cablefx.Case(
        cablefx.Neuron("cell.swc", gamma=1, channels=HH, synapses=EVENTS), loaded.scheme
    )
    new = {"channels.NA.conductance": 0.2, "synapse[0].times[0]": 4.0, "synapse.rise": 1.0}
    for case in (loaded, built):
        assert [value_of(case, key) for key in new] == [0.12, 0.1, 0]
        assert [value_of(changed(case, new), key) for key in new] == [0.2, 4, 1]
        assert changed(case, {"synapse.conductance": "t"}).problem.synapses[0].times is None
    assert changed(loaded, {"w": 0.5}).problem.synapses[0].weight == 0.5


def test_a_run_describes_and_saves_them_and_knows_its_file():
    Path("times.csv").write_text("time (s)\n0.0001\n")
    case = cell(CYLINDER, channels=HH, synapse=[EVENTS | {"times": "times.csv"}], time=BRIEF)
    said = succeed("run", write(case), "--output", "first").stdout
    assert "channels.na: 4.52389 µS in all, gates m^3 h, reversal 50 mV, memory membrane" in said
    assert "synapse[0].times: 1 event from 0.1 to 0.1 ms (read in s)" in said
    assert tomllib.loads(Path("first/case.toml").read_text())["channels"]["na"]["gates"]["m"] == M
    succeed("run", "first/case.toml", "--output", "second", "--set", "synapse.times=[0.1]")
    np.testing.assert_allclose(probes("first"), probes("second"), rtol=1e-12)
    Path("times.csv").write_text("0.2\n")
    refused = command("run", "case.toml", "--output", "first", "--resume").stderr
    assert "synapse[0].times is a file with other content" in refused


def test_a_run_is_not_resumed_with_another_function():
    def run(conductance):
        synapse = {"at": {"point": 2}, "reversal": 0, "conductance": conductance}
        neuron = cablefx.Neuron("cell.swc", gamma=1, synapses=synapse)
        cablefx.solve(neuron, cablefx.Scheme(**BRIEF), output="results", resume=True)

    cell(CYLINDER)
    run(lambda t: 0.01)
    run(lambda t, v: 0.01)
    with pytest.raises(cablefx.InputError, match="results"):
        run(lambda t, v: 0.01 * (v < 0))
