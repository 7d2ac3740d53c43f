"""Systems with further terms and unsymmetric matrices, against mpmath on dense matrices."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from helpers import CABLE, changed, write

import cablefx
from cablefx.linalg.matrix import Matrix
from cablefx.solver.preparation import prepare
from cablefx.solver.runs import completed, start

HEATED = changed(CABLE, model={"kappa": 0.8, "source": 1}, mesh={"cells": 4}, time={"steps": 400})


def with_terms(change, **sections):
    discrete = prepare(cablefx.load(write(changed(HEATED, **sections))))
    system = replace(discrete.system, terms=change(discrete.system.terms))
    return replace(discrete, system=system)


def by_mpmath(system, t):
    free = np.setdiff1d(np.arange(5), system.fixed)
    dense = [
        np.array([term @ unit for unit in np.eye(5)]).T[np.ix_(free, free)] for term in system.terms
    ]
    probe = np.zeros(5)
    probe[system.readings["p"].rows] = system.readings["p"].weights

    def transform(s):
        s = complex(s)
        matrix = sum(s ** (1 - term.order) * a for term, a in zip(system.terms, dense, strict=True))
        return probe[free] @ np.linalg.solve(matrix, system.loads[0].vector[free]) / s

    return float(mpmath.invertlaplace(transform, t, method="talbot", degree=20))


def with_a_fourth(terms):
    return (*terms, replace(terms[1], factor=0.5, order=0.3))


def unsymmetric(terms):
    entries = terms[1].matrix.petsc.copy()
    entries.setValue(1, 2, 3.0, addv=True)
    entries.assemble()
    return terms[0], replace(terms[1], matrix=Matrix(entries, is_symmetric=False)), terms[2]


@pytest.mark.parametrize(
    "sections",
    [
        *({"solver": {"engine": engine}} for engine in ("direct", "compressed", "reduced")),
        {"time": {"steps": 4, "tolerance": 1e-6}},
    ],
)
def test_every_engine_takes_a_fourth_term(sections):
    discrete = with_terms(with_a_fourth, **sections)
    found = completed(start(discrete)).traces["p"][-1]
    assert found == pytest.approx(by_mpmath(discrete.system, 1), rel=1e-5)


@pytest.mark.parametrize(
    "sections",
    [{}, {"solver": {"petsc": {"pc_type": "jacobi"}}}, {"time": {"steps": 4, "tolerance": 1e-4}}],
)
def test_an_unsymmetric_matrix_gets_methods_that_allow_for_it(sections):
    discrete = with_terms(unsymmetric, **sections)
    found = completed(start(discrete)).traces["p"][-1]
    assert found == pytest.approx(by_mpmath(discrete.system, 1), rel=1e-4)


def test_a_basis_is_refused_for_an_unsymmetric_matrix():
    with pytest.raises(cablefx.InputError, match="needs symmetric matrices"):
        start(with_terms(unsymmetric, solver={"engine": "reduced"}))
