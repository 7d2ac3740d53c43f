"""The reduced engine's bound, where the basis comes from inexact linear solves."""

from helpers import CABLE, solve

from cablefx.reduction.estimate import Estimator


def test_the_bound_grows_by_what_inexact_solves_leave(monkeypatch):
    bound = Estimator.bound
    growths = []

    def bound_twice(self, galerkin, remainder, *errors):
        rough = bound(self, galerkin, remainder, *errors)
        if_exact = bound(self, galerkin, remainder, *(0 * each for each in errors))
        growths.append(rough.error - if_exact.error)
        return rough

    monkeypatch.setattr(Estimator, "bound", bound_twice)
    solver = {"engine": "reduced", "tolerance": 1e-4, "petsc": {"pc_type": "mg"}}
    square = {"shape": "rectangle", "cells": [48, 48]}
    solve(CABLE, model={"initial": "x < 0.5"}, mesh=square, probes=None, solver=solver)
    assert min(growths) >= 0
    assert max(growths) > 0
