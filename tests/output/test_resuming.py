"""What a resumed run must take over from its checkpoint, and what it must refuse."""

import numpy as np
import pytest
from cells import CYLINDER, cell
from helpers import CABLE, changed, command, probes, succeed, write
from worker import stopping_after


def stop(path, step):
    with stopping_after(step):
        assert command("run", path).returncode == 75


@pytest.mark.parametrize("is_finished", [False, True])
def test_another_solver_tolerance_is_refused(is_finished):
    path = write(changed(CABLE, model={"initial": 1}, solver={"tolerance": 1e-3}))
    if is_finished:
        succeed("run", path)
    else:
        stop(path, 10)
    done = command("run", path, "--resume", "--set", "solver.tolerance=1e-9")
    assert done.returncode == 2
    assert "solver.tolerance was 0.001 and is now 1e-09" in done.stderr


def test_a_stop_just_before_a_clamps_jump_loses_none_of_its_charge():
    clamp = [{"at": {"point": 1}, "voltage": "20*step(t - 1.03)"}]
    path = write(cell(CYLINDER, stimulus=None, clamp=clamp, time={"end": 2, "step": 0.1}))
    succeed("run", path, "--output", "whole")
    stop(path, 10)
    assert len(probes("results/case")) == 11
    succeed("run", path, "--resume")
    np.testing.assert_allclose(probes("results/case"), probes("whole"), rtol=0, atol=1e-10)
