"""Each part of the solver on its own, against dense algebra written out in full."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from helpers import CABLE, changed, write
from references import weights_by_series

import cablefx
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.fractional.weights import BDF2, Formula
from cablefx.reduction.basis import Basis
from cablefx.solver.engines.engine import EngineBuilder
from cablefx.solver.engines.plan import choose
from cablefx.solver.engines.reduced_space import ReducedSpace
from cablefx.solver.pencil import gather
from cablefx.solver.preparation import prepare
from cablefx.solver.stepping.derivatives import Derivatives
from cablefx.solver.stepping.history import HistoryShape
from cablefx.solver.stepping.retention import Compression, Retention
from cablefx.solver.stepping.simulation import Simulation
from cablefx.solver.stepping.starts.averaged import Averaged
from cablefx.solver.stepping.starts.sampled import Exponents, Uncorrected

FORMULAS = (BDF2, Formula(0.4, 0.3), Formula(0.7, -1))
DRIVEN = changed(
    CABLE,
    model={"kappa": 0.8, "mu": "1 + x", "initial": "x < 0.5", "source": "sin(5*t)*x"},
    mesh={"cells": 6},
    time={"steps": 40},
)


def discrete(case=DRIVEN, **sections):
    return prepare(cablefx.load(write(changed(case, **sections))))


def derivatives(start, steps=90):
    weights = start.starting_weights(FORMULAS, steps + 1)
    return Derivatives.on(TimeGrid(2.0, steps), FORMULAS, 3.0, weights)


def dense(operator, size):
    return np.array([operator @ unit for unit in np.eye(size)])


@dataclass
class InMemory:
    """A snapshot as a checkpoint gives it back."""

    facts: dict
    tables: dict

    @staticmethod
    def of(snapshot, **facts):
        tables = {name: [np.array(v) for v in s.values] for name, s in snapshot.vectors.items()}
        assert all(len(tables[name]) == s.count for name, s in snapshot.vectors.items())
        return InMemory({**snapshot.facts, **facts}, tables)

    def vectors(self, name, rows=None):
        return iter(self.tables[name])


def test_the_weights_carry_the_step_and_the_reference_time():
    found = derivatives(Averaged()).kernels.weights(20)
    tau = 2 / 90
    np.testing.assert_allclose(found[0, :4], np.array([1.5, -2, 0.5, 0]) / tau, rtol=1e-14)
    series = weights_by_series("fbt", 0.4, 0.3, 20).astype(float)
    np.testing.assert_allclose(found[1, :20], (3 / tau) ** 0.4 * series, rtol=1e-12)


def test_the_exponents_start_is_exact_on_its_powers():
    from math import gamma

    times = TimeGrid(2.0, 90).times
    found = derivatives(Exponents((0.5, 1.3))).of_sequence(1, times**1.3)
    exact = 3**0.4 * gamma(2.3) / gamma(1.9) * times**0.9
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-12)


@pytest.mark.parametrize("start", [Averaged(), Uncorrected(), Exponents((0.5, 1.3))], ids=type)
@pytest.mark.parametrize("block", [None, 4, 10, 91])
def test_a_history_convolves_also_across_a_save(start, block):
    made = derivatives(start)
    retention = Compression.fitted(made, block, 1e-9) if block else Retention(made.kernels)
    vectors = np.random.default_rng(0).normal(size=(91, 3))
    first = vectors[1 : 1 + made.kernels.starting.shape[2]]
    expected = made.kernels.starting @ first + np.array(
        [[w[n::-1] @ vectors[: n + 1] for n in range(91)] for w in made.kernels.weights(91)]
    )
    before, after = (retention.history(HistoryShape("v", 3)) for _ in range(2))
    early = before.differentiate(vectors[:37])
    after.restore(InMemory.of(before.save(), step=36))
    found = np.concatenate([early, after.differentiate(vectors[37:])], axis=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "count"),
    [({"mu": 2}, 2), ({"kappa": 0.6}, 2), ({}, 3)],
    ids=["R with M", "R with K", "apart"],
)
def test_a_pencil_is_the_same_operator_on_fewer_matrices(model, count):
    case = discrete(model=model)
    kernels = case.timeline.derivatives.kernels
    pencil = gather(case.system.terms, kernels)
    weights = kernels.weights(6)[:, 5]
    expected = np.tensordot(weights, [dense(a, 7) for a in case.system.terms], 1)
    found = np.tensordot(pencil.mix @ weights, [dense(a, 7) for a in pencil.matrices], 1)
    assert len(pencil.matrices) == count
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("engine", ["direct", "compressed", "reduced"])
@pytest.mark.parametrize("start", ["averaged", "none", "exponents"])
def test_the_loop_solves_the_schemes_equations_for_all_steps_at_once(engine, start):
    time = {"start": start, "exponents": [0.6, 0.8] if start == "exponents" else None}
    case = discrete(time=time, solver={"engine": engine, "tolerance": 1e-11})
    system, kernels = case.system, case.timeline.derivatives.kernels
    free = np.setdiff1d(np.arange(7), system.fixed)
    steps = np.arange(0 if start == "averaged" else 1, 41)
    in_time = kernels.toeplitz(41, 41)
    in_time[:, :, 1 : 1 + case.timeline.coupled] += kernels.starting
    whole = sum(
        np.kron(d[np.ix_(steps, steps)], dense(a, 7)[np.ix_(free, free)])
        for d, a in zip(in_time, system.terms, strict=True)
    )
    loads = (case.timeline.sequences @ system.load_vectors())[np.ix_(steps, free)]
    expected = np.linalg.solve(whole, loads.ravel()).reshape(loads.shape)[-40:]

    simulation = Simulation(case)
    found = []
    while not simulation.is_finished:
        found += [(simulation.values(n) - system.initial)[free] for n in simulation.advance(40)]
    np.testing.assert_allclose(found[1:], expected, rtol=0, atol=1e-10)


def test_a_complete_basis_responds_like_the_full_space():
    case = discrete()
    system, kernels = case.system, case.timeline.derivatives.kernels
    full = (
        EngineBuilder(system, case.timeline, case.case.settings, case.diagnostics).planned().space
    )
    basis = Basis(np.delete(np.eye(7), system.fixed, axis=0), 0.0)
    reduced = ReducedSpace(system.space.comm, basis, gather(system.terms, kernels), kernels)
    loads = np.random.default_rng(1).normal(size=(2, 7))
    responses = [s.respond(s.restrict(loads)) for s in (full, reduced)]
    np.testing.assert_allclose(reduced.expand(responses[1]), responses[0], rtol=0, atol=1e-14)
    probes = list(system.readings.values())
    np.testing.assert_allclose(
        reduced.gauge(probes)(responses[1]), full.gauge(probes)(responses[0]), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("sections", "engine"),
    [
        ({}, "direct"),
        ({"time": {"steps": 80}}, "reduced"),
        ({"time": {"steps": 80}, "model": {"source": "sin(x*t)"}}, "direct"),
        ({"time": {"steps": 101}, "model": {"source": "sin(x*t)"}}, "compressed"),
        (
            {"time": {"steps": 101}, "model": {"source": "sin(x*t)", "gamma": 1, "kappa": 1}},
            "direct",
        ),
    ],
)
def test_the_plan_follows_the_documented_rule(sections, engine):
    case = discrete(**sections)
    assert choose(case.system, case.timeline, None).engine == engine


@pytest.mark.parametrize("engine", ["direct", "compressed", "reduced"])
def test_a_simulation_goes_on_from_its_own_snapshot(engine):
    case = discrete(model={"exact": "x*t"}, solver={"engine": engine})
    whole = Simulation(case)
    while whole.step < 17:
        whole.advance(17)
    resumed = Simulation(case, InMemory.of(whole.save()))
    for simulation in (whole, resumed):
        while not simulation.is_finished:
            simulation.advance(40)
    np.testing.assert_allclose(resumed.traces["p"], whole.traces["p"], rtol=0, atol=1e-14)
    np.testing.assert_allclose(resumed.errors, whole.errors, rtol=0, atol=1e-14)
    assert np.ptp(whole.traces["p"][18:]) > 1e-3


def test_setting_up_an_engine_changes_nothing_that_it_was_given():
    case = discrete(time={"steps": 300})
    before = case.timeline.sequences.copy()
    for engine in ("reduced", "compressed"):
        EngineBuilder(
            case.system, case.timeline, replace(case.case.settings, engine=engine), case.diagnostics
        ).planned()
    assert case.timeline.derivatives.kernels.tail is None
    np.testing.assert_array_equal(case.timeline.sequences, before)
