"""Run the demos and the tutorials for the site's pictures, unless nothing that they use changed."""

import contextlib
import hashlib
import io
import multiprocessing
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cablefx.cli.main import main as cablefx

ROOT = Path(__file__).resolve().parents[2]
PICTURES = ROOT / "build" / "pictures"
TUTORIALS = Path(__file__).with_name("tutorials.py")
ENTRY = re.compile(r"<!-- picture of (\S+): (\S+) -->")
SHARED_INPUTS = ("cablefx/**/*.py", "demos/**/*.*", "meshes/*.*", "constraints.txt")
WORKERS = 2


def main():
    entries = dict(ENTRY.findall((ROOT / "docs" / "gallery.md").read_text("utf-8")))
    demos = {path.name for path in (ROOT / "demos").iterdir() if path.suffix in (".toml", ".py")}
    if unmatched := sorted(demos ^ set(entries)):
        sys.exit(f"docs/gallery.md: give each demo one entry. These differ: {', '.join(unmatched)}")
    (PICTURES / "gallery").mkdir(parents=True, exist_ok=True)
    shared = digest(*SHARED_INPUTS, "scripts/docs/pictures.py")
    # Each worker starts its own MPI, which does not survive a fork.
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn")) as pool:
        inputs = shared + digest("docs/tutorials/*.md", "scripts/docs/tutorials.py")
        jobs = [pool.submit(cached, "tutorials", inputs, run_tutorials)]
        for demo, picture in entries.items():
            target = f"gallery/{demo}.png"
            jobs.append(pool.submit(cached, target, shared + picture, run_demo, demo, picture))
        for job in jobs:
            job.result()


def digest(*patterns):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    contents = (path.read_bytes() for path in paths if path.suffix != ".pyc")
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def cached(name, inputs, make, *arguments):
    """Make a picture or a folder of them, unless it was last made from the same inputs."""
    target, stamp = PICTURES / name, PICTURES / f"{name}.inputs"
    if target.exists() and stamp.exists() and stamp.read_text() == inputs:
        return
    stamp.unlink(missing_ok=True)
    start = time.perf_counter()
    make(target, *arguments)
    stamp.write_text(inputs)
    print(f"Made {name} in {time.perf_counter() - start:.1f} s", flush=True)


def run_tutorials(folder):
    subprocess.run([sys.executable, TUTORIALS, folder], check=True)


def run_demo(target, demo, picture):
    """Run a demo in an empty folder, and keep one of its pictures."""
    path = ROOT / "demos" / demo
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        if demo == "conduction_speed.py":
            draw_speeds(runpy.run_path(str(path))["speeds"], picture)
        elif path.suffix == ".py":
            runpy.run_path(str(path))
        elif picture == "fit.png":
            command("fit", path, "--set", "fit.starts=1")
        else:
            command("run", path)
            command("plot", f"results/{path.stem}")
        (drawn,) = Path().rglob(picture)
        shutil.copy(drawn, target)


def command(*arguments):
    words = [str(argument) for argument in arguments]
    if status := cablefx(words):
        raise RuntimeError(f"`cablefx {' '.join(words)}` ended with status {status}")


def draw_speeds(speeds, path):
    """Draw the table that conduction_speed.py prints."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    axes = figure.subplots()
    labels = [f"γ = {gamma}\nκ = {kappa}" for gamma, kappa in speeds]
    axes.bar_label(axes.bar(labels, list(speeds.values())), fmt="%.3f")
    axes.set(ylabel="speed of the first spike (m/s)", ymargin=0.15)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main()
