"""Pictures from Python, of unbranched cables, and of names in other scripts."""

from pathlib import Path

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from helpers import MESHES, ROOT, python, succeed
from matplotlib import font_manager
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import cablefx
from cablefx.plots import fields
from cablefx.plots.results import Results, SnapshotMesh
from cablefx.plots.style import canvas

SCHEME = cablefx.Scheme(end=5, steps=20)
FIELD = """
import cablefx, numpy as np
from mpi4py import MPI
from dolfinx import mesh
square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
held = {"rest": {"value": "x + 2*y"}}
problem = cablefx.Problem(square, gamma=1, mu=0, degree=2, initial="x + 2*y", boundary=held)
image = cablefx.solve(problem, cablefx.Scheme(end=1, steps=4)).plot().axes[0].collections[0]
corners = np.array([path.vertices[:3] for path in image.get_paths()])
assert np.allclose(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])), np.full(128, 1 / 64))
mesh = image._triangulation
assert np.allclose(image.get_array(), mesh.x + 2 * mesh.y)
"""


def cell(file="branched-cell.swc"):
    stimuli = [{"at": {"point": 1}, "current": 0.1}]
    probes = {"a": {"point": 1}}
    return cablefx.Neuron(MESHES / file, gamma=0.8, stimuli=stimuli, probes=probes)


def test_a_result_draws_what_the_command_draws():
    result = cablefx.solve(cell(), SCHEME, output="a")
    succeed("plot", "a", "--time", "5")
    assert result.plot()._repr_png_() == Path("a/probes.png").read_bytes()
    result.plot("field").savefig("mine.png")
    mine, theirs = (np.asarray(Image.open(name), float) for name in ("mine.png", "a/field.png"))
    assert np.abs(mine - theirs).mean() < 0.2  # Of 255. Overlapping cells come in another order.
    with pytest.raises(cablefx.InputError, match='"traces" or "field"'):
        result.plot("probes")


@pytest.mark.ranks
def test_every_rank_draws_the_whole_field():
    done = python("-c", FIELD, ranks=2)
    assert done.returncode == 0, done.stderr


def test_a_sweep_draws_its_traces():
    runs = cablefx.sweep(cell(), {"model.gamma": [0.6, 1.0]}, SCHEME)
    for line, traces in zip(runs.plot().axes[0].lines, runs.traces, strict=True):
        assert_array_equal(line.get_ydata(), traces["a"])


def test_a_fit_draws_its_recording():
    case = cablefx.load(ROOT / "demos" / "fit.toml")
    found = cablefx.fit(case, vary={"membrane.cm": [0.3, 3]})
    assert_array_equal(found.plot().axes[0].lines[0].get_ydata(), found.traces[0].recorded)


def test_an_unbranched_cell_gets_a_space_time_map():
    cablefx.solve(cell("rallpack1.swc"), SCHEME, output="a")
    with pytest.MonkeyPatch.context() as patch:
        figures = []
        patch.setattr("matplotlib.figure.Figure.savefig", lambda self, _: figures.append(self))
        fields.picture(Path("unused.png"), Results(Path("a")), None)
    axes = figures[0].axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("distance along the cable (µm)", "$t$ (ms)")
    last = axes.collections[0].get_array()[-1]
    assert last.argmax() == 0


def test_a_soma_is_no_branch():
    axes = cablefx.solve(cell("ball-and-stick.swc"), SCHEME).plot("field").axes[0]
    distance, voltage = axes.lines[0].get_data()
    assert distance[0] == 0
    assert distance[-1] == pytest.approx(408)  # The tip in the file, from the middle of the soma.
    assert (np.diff(voltage) < 1e-9).all()


def test_places_follow_a_bent_cable_from_its_thick_end():
    points = np.array([[3.0, 4, 0], [0, 0, 0], [3, 4, 2], [0, 0, 2]])

    def along(cells, radius=None):
        return SnapshotMesh(points, np.array(cells), "interval", 3, radius).along

    assert_allclose(along([[2, 0], [1, 0], [2, 3]]), [5, 0, 7, 12])
    assert_allclose(along([[2, 0], [1, 0], [2, 3]], np.array([1.0, 1, 1, 2])), [7, 12, 5, 0])
    assert along([[0, 1], [0, 2], [0, 3]]) is None
    assert along([[0, 1], [2, 3]]) is None


def test_a_name_uses_an_installed_font_that_has_it(monkeypatch, tmp_path):
    builder = FontBuilder(1000)
    glyphs = [".notdef", "blank"]
    builder.setupGlyphOrder(glyphs)
    builder.setupCharacterMap({ord("樹"): "blank"})
    builder.setupGlyf({name: TTGlyphPen(None).glyph() for name in glyphs})
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Blank", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "blank.ttf")
    (tmp_path / "broken.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: map(str, tmp_path.glob("*.ttf")))
    with canvas() as figure:
        figure.text(0.5, 0.5, "樹")
    figure.savefig("name.png")
    assert np.asarray(Image.open("name.png")).min() == 255  # A box would leave ink.
