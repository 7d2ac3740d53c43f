"""The demos, and the examples in the README and the docs, run as they stand."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, command, probes, succeed, summary

from cablefx.case import sections
from cablefx.cli.examples import examples
from cablefx.model.channels import Channel, Gate
from cablefx.model.conditions import Condition, Robin
from cablefx.model.mod_files import Ion, ModMechanism
from cablefx.tables.protocol import parse_protocol

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", examples())
def test_every_demo_is_written_run_and_plotted(name):
    assert name in succeed("init").stdout
    succeed("init", name, "--output", "my case")
    assert command("init", name, "--output", "my case").returncode == 2
    assert "estimated memory" in succeed("check", f"my case/{name}.toml").stdout
    assert succeed("run", f"my case/{name}.toml").stderr == ""
    keys = ["t", *(trace["key"] for trace in summary(f"results/{name}")["traces"])]
    for key, column in zip(keys, probes(f"results/{name}").T, strict=True):
        assert np.ptp(column) > 1e-4 or key == "integrals.mass"
    succeed("plot", f"results/{name}")
    assert Path(f"results/{name}/field.png").stat().st_size > 10_000


def test_the_demo_script():
    result = runpy.run_path(str(ROOT / "demos" / "compare_orders.py"))["result"]
    assert -65 < result.probes["soma"].max() < -40
    assert Path("results/compare-orders.png").exists()


def test_the_speeds_in_the_manual_are_the_scripts():
    speeds = runpy.run_path(str(ROOT / "demos" / "conduction_speed.py"))["speeds"]
    row = " | ".join(f"{speed:.3f}" for speed in speeds.values())
    assert f"| m/s | {row} |" in (ROOT / "docs" / "active.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page):
    for name in ("demos", "meshes"):
        Path(name).symlink_to(ROOT / name)
    text, case = page.read_text(encoding="utf-8"), None
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            Path("example.toml").write_text(case := code, encoding="utf-8")
            succeed("run", "example.toml")
        elif language == "python":
            exec(code, {})
        elif language == "csv":
            assert parse_protocol(code).values.any()
        for line in re.findall(r"^cablefx (.*)", code, re.MULTILINE):
            arguments = shlex.split(line, comments=True)
            if arguments[1].endswith(".toml") and not Path(arguments[1]).exists():
                Path(arguments[1]).write_text(case, encoding="utf-8")
            succeed(*arguments)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def keys_of_a_case():
    yield from (f"mechanisms.NAME.{key}" for key in ModMechanism.field_names())
    yield from (f"ions.NAME.{key}" for key in Ion.field_names())
    for section, keys in (sections.KEYS | sections.REPEATED).items():
        yield from (f"{section}.{key}" for key in keys)
    yield from ("parameters", "probes", "integrals")
    yield from (f"channels.NAME.{key}" for key in Channel.field_names() if key != "gates")
    yield from (f"channels.NAME.gates.NAME.{key}" for key in Gate.field_names())
    yield from (f"boundary.NAME.{key}" for key in Condition.field_names() if key != "robin")
    yield from (f"boundary.NAME.robin.{key}" for key in Robin.field_names())


def test_the_reference_lists_exactly_the_keys_of_a_case():
    text = (ROOT / "docs" / "case-file.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE)) == set(keys_of_a_case())
