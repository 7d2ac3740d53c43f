import errno
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import (
    CABLE,
    DATA,
    MESHES,
    assert_same_run,
    changed,
    command,
    on_file,
    probes,
    python,
    series,
    succeed,
    summary,
    write,
)
from worker import stopping_after

RUN = changed(CABLE, model={"initial": "x < 0.5"}, time={"steps": 60}, output={"snapshots": 6})


def stop(path, step, *flags):
    with stopping_after(step):
        done = command("run", path, "--resume", *flags)
    assert done.returncode == 75, done.stderr


@pytest.mark.parametrize(
    ("engine", "steps"), [("direct", 60), ("compressed", 60), ("reduced", 60), ("reduced", 240)]
)
def test_many_stops_give_the_unbroken_run(engine, steps):
    clamp = [{"at": "soma", "voltage": "-60 + t"}]
    source = "1e-6*t" if engine == "reduced" else "1e-6*sin(x*t/99)"
    case = changed(
        RUN,
        model={"initial": None, "source": source},
        mesh=on_file(MESHES / "branched-cell.swc"),
        clamp=clamp,
        probes={"p": {"point": 9}},
        solver={"engine": engine},
        time={"steps": steps},
    )
    path = write(case)
    succeed("run", path, "--output", "whole")
    for step in (0, 1, 9, 10, 31, 32, steps - 1):
        stop(path, step)
        assert (summary("results/case")["status"], len(probes("results/case"))) == (
            "stopped",
            step + 1,
        )
    succeed("run", path, "--resume")
    assert_same_run("whole", "results/case")
    assert not Path("results/case/checkpoint").exists()


def test_resume_starts_afresh_or_does_nothing():
    path = write(RUN)
    succeed("run", path, "--resume")
    written = {p: p.stat().st_mtime_ns for p in Path("results").rglob("*") if p.is_file()}
    succeed("run", path, "--resume")
    assert {p: p.stat().st_mtime_ns for p in written} == written
    assert (
        "time.steps was 60 and is now 80"
        in command("run", path, "--resume", "--set", "time.steps=80").stderr
    )


def test_a_checkpoint_is_discarded_only_on_request():
    stop(path := write(RUN), 20)
    done = command("run", path)
    assert done.returncode == 2
    assert "--overwrite" in done.stderr
    assert command("run", path, "--overwrite", "--set", "probes.p=[9]").returncode == 2
    assert Path("results/case/checkpoint/state.h5").exists()
    succeed("run", path, "--overwrite", "--set", "model.gamma=1")


@pytest.mark.parametrize(
    "setting",
    [
        "model.gamma=0.7",
        "model.initial=x",
        "mesh.cells=17",
        "mesh.degree=2",
        "time.theta=0.1",
        "time.start=none",
        "boundary.left.gradient=0",
        "solver.engine=compressed",
        "probes.p=[0.4]",
    ],
)
def test_another_case_is_refused_by_its_difference(setting):
    stop(path := write(RUN), 20)
    done = command("run", path, "--resume", "--set", setting)
    assert done.returncode == 2
    assert f"{setting.partition('=')[0]} was" in done.stderr


def test_files_count_by_content_and_may_move():
    Path("here").mkdir()
    Path("here/p.csv").write_text("0,1\n2,0\n")
    write(changed(RUN, stimulus=[{"at": [0.5], "file": "p.csv"}]), "here/case.toml")
    stop("here/case.toml", 20)
    Path("here").rename("there")
    stop("there/case.toml", 30, "--set", "checkpoint.every=7", "output.snapshots=3")
    Path("there/p.csv").write_text("0,2\n2,0\n")
    assert (
        "stimulus[0].file is a file with other content"
        in command("run", "there/case.toml", "--resume").stderr
    )


def test_a_mesh_that_changed_behind_the_case_is_refused():
    shutil.copy(MESHES / "l-shape.geo", "inner.geo")
    Path("m.geo").write_text('Include "inner.geo";\n')
    stop(path := write(changed(RUN, mesh=on_file("m.geo"), probes=None)), 20)
    Path("inner.geo").write_text(Path("inner.geo").read_text().replace("size = 0.1", "size = 0.2"))
    assert "mesh differs" in command("run", path, "--resume").stderr


def test_any_damage_is_detected():
    stop(path := write(RUN), 20)
    file = Path("results/case/checkpoint/state.h5")
    whole, generator = file.read_bytes(), np.random.default_rng(0)
    damaged = [whole[:cut] for cut in (0, 10, len(whole) // 2, len(whole) - 1)] + [whole + b"x"]
    for place in [0, len(whole) - 1, *generator.integers(len(whole), size=20)]:
        damaged.append(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
    for data in damaged:
        file.write_bytes(data)
        done = command("run", path, "--resume")
        assert (done.returncode, done.stdout) == (2, "")
        assert "checksum" in done.stderr


def test_a_full_disk_leaves_the_previous_checkpoint(monkeypatch):
    path = write(changed(RUN, output={"snapshots": 0}, checkpoint={"every": 30}))
    succeed("run", path, "--output", "whole")
    stop(path, 20)

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", full)
        done = command("run", path, "--resume")
    assert done.returncode == 1
    assert "state.h5: cannot be written (No space left" in done.stderr
    assert "Then run again with --resume." in done.stderr
    assert os.listdir("results/case/checkpoint") == ["state.h5"]
    assert "resuming after step 20" in succeed("run", path, "--resume").stdout
    assert_same_run("whole", "results/case")


def test_a_command_that_cannot_resume_is_not_told_to(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = write(changed(CABLE, stimulus=[{"at": [0.5], "current": 1}]))
    monkeypatch.setattr("cablefx.output.files.publish", full)
    done = command("impedance", path, "--frequencies", "1:1:1")
    assert done.returncode == 1
    assert "impedance.csv: cannot be written" in done.stderr
    assert done.stderr.endswith("Then run again.\n")


def test_what_was_written_after_the_checkpoint_is_not_doubled():
    succeed("run", path := write(RUN), "--output", "whole")
    stop(path, 15)
    older = Path("results/case/checkpoint/state.h5").read_bytes()
    stop(path, 45)
    Path("results/case/checkpoint/state.h5").write_bytes(older)
    stop(path, 25)
    assert len(series("results/case")) == 3
    succeed("run", path, "--resume")
    assert_same_run("whole", "results/case")


def test_vtx_holds_each_time_once_after_a_resume():
    stop(path := write(changed(RUN, mesh={"degree": 3}, output={"format": "vtx"})), 25)
    succeed("run", path, "--resume")
    # In a process of its own, because PyPI's ADIOS2 and that of DOLFINx cannot share one.
    script = """import adios2, numpy
with adios2.Stream("results/case/fields.bp", "r") as s:
    steps = [(float(s.read("step")), s.read("u").ravel(), s.read("geometry")) for _ in s.steps()]
numpy.savez("read", t=[s[0] for s in steps], u=[s[1] for s in steps], x=steps[0][2])"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    read = np.load("read.npz")
    succeed("run", path, "--output", "whole", "--set", "output.format=xdmf")
    for t, u, (time, grid) in zip(read["t"], read["u"], series("whole"), strict=True):
        assert t == time
        np.testing.assert_allclose(
            u[read["x"][:, 0].argsort()], grid["u"][grid.points[:, 0].argsort()], rtol=0, atol=1e-10
        )


@pytest.mark.parametrize(
    "stored",
    sorted((DATA / "checkpoints").glob("*/*.h5")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_checkpoints_of_released_formats_still_resume(stored):
    Path("out/checkpoint").mkdir(parents=True)
    shutil.copy(stored, "out/checkpoint/state.h5")
    with h5py.File(stored) as file:
        assert stored.parent.name == f"format-{file.attrs['format']}"
    assert (
        "resuming after step 25"
        in succeed("run", stored.with_suffix(".toml"), "--resume", "--output", "out").stdout
    )
    np.testing.assert_allclose(
        probes("out"),
        np.loadtxt(stored.with_suffix(".csv"), delimiter=",", skiprows=1),
        rtol=0,
        atol=1e-10,
    )
