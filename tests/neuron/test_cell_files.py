"""Neurolucida files, and SWC under other names. The reference figures are NEURON 9.0.2's."""

import gzip
import re
from math import cos, pi, sin
from pathlib import Path

import pytest
from cells import BALL_AND_STICK
from helpers import ROOT, shared
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import cablefx
from cablefx import InputError
from cablefx.geometry.domain import SwcPoint
from cablefx.neuron import files
from cablefx.neuron.asc import parse_asc
from cablefx.neuron.reconstruction import Reconstruction, interpret
from cablefx.neuron.sites import find_site
from cablefx.support.diagnostics import Diagnostics

SMALL = (ROOT / "tests/data/cells/small.asc").read_text(encoding="utf-8")
NEURITES = SMALL[SMALL.index("( (Color Blue") :]
AREAS = {1: 678.041998, 2: 314.159265, 3: 846.465282, 4: 1256.652769}


def outline(radius, z, x=0):
    corners = [(1, 0), (0.6, 0.8), (-0.5, 0.7), (-1, 0), (0, -1)]
    points = "".join(f"({x + radius * a} {radius * b} {z} 0.1)\n" for a, b in corners)
    return f'("CellBody" (CellBody)\n{points})\n'


def drawn(*corners):
    return "((CellBody)\n" + "".join(f"({x:.3f} {y:.3f} 0 1)\n" for x, y in corners) + ")\n"


def areas(content, name="cell.asc"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Reconstruction(MPI.COMM_SELF, Path(name)).areas


def read(text):
    diagnostics = Diagnostics()
    return interpret(parse_asc(text, diagnostics), diagnostics=diagnostics)


@pytest.mark.parametrize(
    ("name", "area"), [("0306_cell08", 54446), ("0306_cell11", 88234), ("0313_cell03", 79557)]
)
def test_real_cells_have_neurons_areas(name, area):
    cell = Reconstruction(MPI.COMM_SELF, shared(f"recordings/{name}.ASC"), omit=["axon"])
    assert sum(cell.areas.values()) == pytest.approx(area, rel=2e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_areas_in_windows_encodings(encoding, capfd):
    content = SMALL.replace("\n", "\r\n").replace(" 0.8)", " .8)").encode(encoding)
    assert areas(content, "CELL.Asc") == pytest.approx(AREAS, rel=2e-5)
    assert capfd.readouterr() == ("", "")


def test_input_and_transfer_resistance():
    Path("cell.asc").write_text(SMALL, encoding="utf-8")
    cell = cablefx.Neuron(
        "cell.asc",
        gamma=1,
        membrane={"rest": 0},
        stimuli=[{"at": "soma", "current": 1}],
        probes={"outline": {"point": 13}, "tip": {"point": 30}},
    )
    probes = cablefx.solve(cell, cablefx.Scheme(end=400, steps=200)).probes
    assert [probes["outline"][-1], probes["tip"][-1]] == pytest.approx(
        [651.697849, 636.022580], rel=1e-4
    )


def test_descriptions_labels_and_rare_markers_are_passed_over():
    extras = '(Description "a (b\nc; d")(Pinwheel (1 2 3 4))((Font "Arial" 9) (1 2 3 4) "a")\n'
    assert areas(extras + SMALL) == pytest.approx(AREAS, rel=2e-5)


FORK = "((Dendrite) (0 0 0 2) (40 0 0 2) {} ((70 40 0 1) | (70 -40 0 1)))"


@pytest.mark.parametrize(
    "mark",
    [
        '(Dot (Color RGB (255, 0, 0)) (Name "CellBody") (40 0 0 9))',
        "(Pinwheel\n(70 40 0 9) (70 -40 0 9))",
        "<(40 0 0 9)>",
        '<(Class 4 "none") (Color Red) (Generated 0) (70 40 0 9)>',
    ],
)
def test_a_mark_on_a_point_is_not_that_point(mark):
    assert areas(FORK.format(mark)) == pytest.approx({3: pi * (2 * 40 + 50 + 50)})


@pytest.mark.parametrize("name", ["Soma", "soma 1", "Cell_Body", "Soma contour"])
def test_a_soma_is_known_by_its_name(name):
    named = outline(9, 0).replace('"CellBody" (CellBody)', f'"{name}" (Closed)')
    expected = areas(outline(9, 0) + NEURITES)
    assert areas(named + NEURITES) == expected
    assert "read as the soma" in " ".join(read(named + NEURITES)[1].warnings)
    both = named.replace(" 0 0.1", " 5 0.1") + outline(9, 0) + NEURITES
    assert areas(both) == expected
    assert "since another" in " ".join(read(both)[1].warnings)


def test_a_slip_of_the_hand_is_no_crossing():
    ring = [(10 * cos(k * pi / 20), 8 * sin(k * pi / 20)) for k in range(40)]
    slip = [(10.2, 0.3), (9.8, 0.4)]
    assert areas(drawn(*ring, *slip))[1] == pytest.approx(areas(drawn(*ring))[1], rel=0.02)


def test_a_stack_of_outlines():
    stack = outline(4, -5) + outline(9, 0) + outline(5, 6) + NEURITES
    assert areas(stack)[1] == pytest.approx(495.662366, rel=2e-5)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (SMALL, "left out 1 marked spine"),
        (NEURITES, "no soma.*3 separate trees"),
        (outline(5, 0, x=-90) + NEURITES, "line 8, 26, 32: .* 3 neurites beginning far outside"),
        (SMALL.replace("(Axon)", ""), "line 44: left out 1 tree of no type"),
        (outline(4, 0) + outline(5, 2) + NEURITES, "2 outlines"),
        (drawn((0, 0), (9, 0), (9, 8), (8, 8), (8, 1), (1, 1), (1, 8), (0, 8)), "slices.* cover"),
    ],
    ids=["spine", "no soma", "detached", "untyped", "stack", "hollow"],
)
def test_assumptions_are_told(text, warning):
    assert re.search(warning, " ".join(read(text)[1].warnings))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (outline(5, 0) + outline(5, 0, x=50) + NEURITES, "line 8: .* apart from the one on line 1"),
        (outline(5, 0) + outline(6, 0) + NEURITES, "line 8: .* does not continue a stack"),
        ("((CellBody)(0 0 0 1)(1 1 0 1)(2 2 0 1))", "line 1: .* encloses nothing"),
        (drawn((8, -6), (8, 6), (-8, -6), (-8, 6)), "crosses itself.* lines 3 and 5"),
        (drawn((9, -6), (9, 6), (-7, -3), (-8, 2)), "crosses itself"),
        (outline(9, -2) + drawn(*[(8, 0), (0, 8), (-8, 0), (0, -8)] * 2), "crosses itself"),
        (drawn((30, 0), (5, 0), (0, 5), (-5, 0), (0, -5), (5, 0), (30, 0)), "narrows to a line"),
        (SMALL.replace("(0 207 0 1)", "(0 2o7 0 1)"), "line 41: MorphIO cannot read"),
        (SMALL.replace("(0 207 0 1)", "(0 1e99 0 1)"), "line 41: a number is too large"),
        (SMALL.replace("(0 207 0 1)", "(0 207 0 0)"), "line 41: the radius is 0"),
        (SMALL.rstrip(")\n"), "line 44: this bracket is never closed"),
        (BALL_AND_STICK, "line 1: .* outside all brackets"),
        (SMALL.replace("Incomplete\n  )", ")(160 0 0 1)"), "line 35: this point follows the end"),
        ("(" * 2000, "limit of 1,000"),
        ("", "has no"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_name_their_line(text, message):
    with pytest.raises(InputError, match=f"cell.asc: .*{message}"):
        areas(text)


def test_points_go_by_their_lines():
    cell, _ = read(SMALL)
    assert cell.node_x[find_site(cell, SwcPoint(34)).node].tolist() == [150, 0, 0]
    for line in (5, 26, 29):  # The pia, a marker and a spine.
        with pytest.raises(InputError, match="has no point of the cell"):
            find_site(cell, SwcPoint(line))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, len(SMALL)), st.integers(0, 12), st.text('()|<>"; \n-.1eµ', max_size=3))
def test_damage_is_read_or_refused(start, length, insert):
    try:
        cell, _ = read(SMALL[:start] + insert + SMALL[start + length :])
    except InputError as error:
        assert "line" in str(error)
    else:
        assert (cell.lengths > 0).all()


def test_packed_and_extended_swc(monkeypatch):
    plain = areas(BALL_AND_STICK, "cell.swc")
    packed = gzip.compress(BALL_AND_STICK.encode() + b" " * 2000)
    assert areas(packed, "cell.SWC.gz") == plain
    assert areas(BALL_AND_STICK.replace("\n", " 0 1 0 0 1\n"), "cell.eswc") == plain
    with pytest.raises(InputError, match="damaged or cut short"):
        areas(packed[:-12], "cell.swc.gz")
    monkeypatch.setattr(files, "LARGEST_MB", 0.001)
    with pytest.raises(InputError, match="unpacked, the file is past the limit"):
        areas(packed, "cell.swc.gz")
