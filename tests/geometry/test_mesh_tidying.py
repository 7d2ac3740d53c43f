"""Untidy mesh files are read rightly, or reported, or refused by their cause."""

import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx.mesh import compute_midpoints, meshtags
from helpers import MESHES, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_draws import SAVERS, grid, lattice_mesh, shuffled, write_grid, write_grids
from mpi4py import MPI
from samples import AWKWARD_MESH, halves, meshed

from cablefx import InputError
from cablefx.geometry.domain import tagged
from cablefx.geometry.files import xdmf
from cablefx.geometry.files.gmsh_files import read_gmsh
from cablefx.geometry.repair.tidy import tidy

SQUARE = lattice_mesh()
MAIN = grid("mesh", "Triangle", SQUARE.cells, SQUARE.x)
WEST = SQUARE.facets[SQUARE.sides == 1]
EAST = SQUARE.facets[SQUARE.sides == 2]
HALVES = {1: (16, 0.25), 2: (16, 0.75)}
SIDES = {1: (4, 0), 2: (4, 1)}
RECTANGLES = """SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.5;
    Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};"""


def read(file, tags=None, attribute=None, scale=1.0):
    if str(file).endswith(".xdmf"):
        return xdmf.read_xdmf(MPI.COMM_SELF, Path(file), scale, tags and Path(tags), attribute)
    return read_gmsh(MPI.COMM_SELF, Path(file), scale)


def read_msh(content):
    Path("m.msh").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read("m.msh")


def places(domain, groups):
    """For each group, the count of its entities and the mean x of their midpoints."""
    found = {}
    for group in groups:
        members = group.members
        if group.dim == domain.dim:
            members = np.flatnonzero(np.isin(domain.labels, members))
        domain.mesh.topology.create_connectivity(group.dim, domain.dim)
        x = compute_midpoints(domain.mesh, group.dim, members.astype(np.int32))[:, 0]
        found[group.number] = (len(x), round(x.mean(), 9) if len(x) else None)
    return found


def node_count(domain):
    return len(domain.mesh.geometry.x)


def assert_notes(domain, *patterns):
    assert len(domain.notes) == len(patterns), domain.notes
    for note, pattern in zip(domain.notes, patterns, strict=True):
        assert re.search(pattern, note), note


@pytest.mark.parametrize(("size", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e4), (1e-3, -7)])
@pytest.mark.parametrize("saver", ["msh2", "pair"])
def test_any_size_and_place(saver, size, origin):
    mesh = shuffled(SQUARE, np.random.default_rng(0))
    mesh = replace(mesh, x=mesh.x * size + [origin, origin, 0])
    domain = read(**SAVERS[saver](mesh, "m"), scale=1 / size)
    shift = origin / size
    assert node_count(domain) == 25
    assert_notes(domain)
    assert places(domain, domain.boundaries) == {1: (4, shift), 2: (4, shift + 1)}


@pytest.mark.parametrize("saver", ["msh2", "pair"])
@pytest.mark.parametrize("gap", [0, 1e-9])
def test_a_cut_is_kept_and_reported_in_every_format(saver, gap):
    cells = np.where(SQUARE.regions[:, None] == 2, SQUARE.cells + 25, SQUARE.cells)
    facets = np.where(SQUARE.sides[:, None] == 2, SQUARE.facets + 25, SQUARE.facets)
    cut = replace(SQUARE, x=np.vstack([SQUARE.x, SQUARE.x * (1 + gap)]), cells=cells, facets=facets)
    domain = read(**SAVERS[saver](cut, "m"))
    assert len(domain.exterior) == 16 + 2 * 4
    assert_notes(domain, r"5 nodes coincide .* \(0.5, 0, 0\), so the mesh is cut")


def test_tags_on_a_cut_keep_their_side_unless_they_have_only_a_position():
    x = np.vstack([SQUARE.x, SQUARE.x]) / 3
    cells = np.where(SQUARE.regions[:, None] == 2, SQUARE.cells + 25, SQUARE.cells)
    write_grid("m.xdmf", x, "triangle", cells)
    write_grid("t.xdmf", x.round(5), "line", [[10, 11]], f=[7])
    assert len(read("m.xdmf", "t.xdmf").boundary("7").members) == 1
    write_grid("t.xdmf", x[10:12], "line", [[0, 1]], f=[7])
    domain = read("m.xdmf", "t.xdmf")
    assert len(domain.boundary("7").members) == 2
    assert_notes(domain, "coincide", "both sides")


@pytest.mark.parametrize("saver", ["msh2", "pair"])
def test_loose_cells_are_joined(saver):
    x = np.vstack([SQUARE.x[SQUARE.cells.ravel()], SQUARE.x])
    loose = replace(SQUARE, x=x, cells=np.arange(96).reshape(32, 3), facets=SQUARE.facets + 96)
    domain = read(**SAVERS[saver](loose, "m"))
    assert node_count(domain) == 25
    assert places(domain, domain.boundaries) == SIDES
    assert re.match("joined 71 nodes .* coincide", domain.notes[0])


@pytest.mark.parametrize("saver", ["msh2", "pair"])
def test_repeated_and_collapsed_cells_are_left_out(saver):
    cells = np.vstack([SQUARE.cells, SQUARE.cells[:2, ::-1], [[0, 1, 1]]])
    domain = read(
        **SAVERS[saver](replace(SQUARE, cells=cells, regions=[*SQUARE.regions, 1, 1, 1]), "m")
    )
    assert places(domain, domain.regions) == HALVES
    assert_notes(domain, "1 degenerate cell", "2 repeated cells")


def test_cells_keep_the_order_of_the_file():
    mesh = shuffled(SQUARE, np.random.default_rng(1))
    tidied = tidy(xdmf.raw_mesh(Path(SAVERS["pair"](mesh, "m")["file"]), 1, None, None))
    np.testing.assert_array_equal(tidied.x[tidied.cells], mesh.x[mesh.cells][..., :2])


@pytest.mark.parametrize(
    ("kind", "cells", "message"),
    [
        ("Triangle", [[0, 5, 1], [0, 5, 6], [0, 5, 7]], "cells overlap"),
        ("Triangle", [[0, 7, 14]], "no extent"),
        ("Triangle", [[0, 5, 25]], "a node that the mesh lacks"),
        ("Triangle", [[0, 5, -1]], "a node that the mesh lacks"),
        ("Triangle", [[0, 5, 1.5]], "not whole"),
        ("Quadrilateral", [[0, 5, 1, 6]], "twisted"),
        ("Quadrilateral", [[0, 5, 6, 6]], "names a node twice"),
        ("Triangle_6", [[0, 10, 2, 5, 6, 1], [10, 12, 2, 11, 7, 8]], "do not share"),
        ("Quadrilateral_8", [range(8)], "8 nodes are not supported"),
        ("Wedge", [range(6)], "Wedge cells are not supported"),
        ("Mixed", [8, 0, 1, 2, 3, 4, 5], "a prism"),
        ("Mixed", [4, 0, 5], "ends within a cell"),
    ],
)
def test_cells_that_cannot_be_used_are_refused(kind, cells, message):
    with pytest.raises(InputError, match=message):
        read(write_grids("m.xdmf", grid("mesh", kind, cells, SQUARE.x * 0.7 + [0.1, 0.3, 0])))


def test_hanging_nodes_are_reported_and_thin_cells_are_not():
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 0.3], [1, 0.3], [2, 1]])
    cells = [[0, 1, 2, 3], [1, 4, 5, 6], [6, 5, 7, 2]]
    domain = read(write_grids("m.xdmf", grid("mesh", "Quadrilateral", cells, x)))
    assert_notes(domain, r"1 hanging node, as at \(1, 0.3\)")
    x = np.array([[0, 0], [1, 0], [0.5, 1e-7]])
    assert_notes(read(write_grids("m.xdmf", grid("mesh", "Triangle", [[0, 1, 2]], x))))


@pytest.mark.parametrize("kind", ["triangle", "tetra", "hexahedron"])
def test_folds_are_reported(kind):
    mesh = lattice_mesh(kind, 2)
    mesh.x[len(mesh.x) // 2, :2] = [1.3, 0.45]  # The middle node, beyond a side.
    write_grid("m.xdmf", mesh.x, kind, mesh.cells)
    assert_notes(read("m.xdmf"), "folds over itself")


def test_every_tag_grid_counts():
    west = grid("west", "Polyline", WEST, west=[0] * 4)
    east = grid("east", "Polyline", EAST, east=[-1.0] * 4)
    left = grid("left", "Triangle", SQUARE.cells[:16], left=[-1] * 16)
    right = grid("right", "Triangle", SQUARE.cells[24:], right=[0] * 8)
    domain = read(write_grids("m.xdmf", MAIN, west, east, left, right))
    assert places(domain, domain.boundaries) == {0: (4, 0), -1: (4, 1)}
    assert places(domain, domain.regions) == {-1: (16, 0.25), 0: (8, 0.875)}
    assert_notes(domain)

    again = grid("again", "Polyline", EAST, again=[0] * 4)
    domain = read(write_grids("m.xdmf", MAIN, west, again))
    assert places(domain, domain.boundaries) == {0: (8, 0.5)}
    assert_notes(domain, r"same number \(0\)")


@pytest.mark.parametrize("in_one_grid", [True, False])
def test_a_choice_between_arrays_is_stated_and_can_be_made(in_one_grid):
    arrays = {"partition": [5] * 32, "material": SQUARE.regions}
    grids = [MAIN, *(grid(k, "Triangle", SQUARE.cells, **{k: v}) for k, v in arrays.items())]
    if in_one_grid:
        grids = [grid("mesh", "Triangle", SQUARE.cells, SQUARE.x, **arrays)]
    path = write_grids("m.xdmf", *grids)
    guessed = read(path)
    assert_notes(guessed, "'partition'.*'material'.*mesh.attribute")
    with pytest.raises(InputError, match=r"no region '2'.*'material'"):
        guessed.region("2")
    chosen = read(path, attribute="material")
    assert places(chosen, chosen.regions) == HALVES
    assert_notes(chosen)
    with pytest.raises(InputError, match="Did you mean 'material'"):
        read(path, attribute="materials")


def test_regions_from_the_tag_file_win():
    other = shuffled(SQUARE, np.random.default_rng(2))
    write_grid("m.xdmf", SQUARE.x, "triangle", SQUARE.cells, f=[9] * 32)
    write_grid("t.xdmf", other.x, "triangle", other.cells, g=other.regions)
    domain = read("m.xdmf", "t.xdmf")
    assert places(domain, domain.regions) == HALVES
    assert_notes(domain, "regions are from array 'g'")


@pytest.mark.parametrize("value", [1.5, np.nan, np.inf])
def test_fractions_are_no_tags(value):
    write_grid("m.xdmf", SQUARE.x, "triangle", SQUARE.cells, f=[1.0] * 31 + [value])
    write_grid("t.xdmf", SQUARE.x, "line", WEST, g=[1, 1, 1, value])
    assert read("m.xdmf").regions == []
    assert_notes(read("m.xdmf"), "'f' .* not whole")
    with pytest.raises(InputError, match=r"'f' cannot give regions.*not whole"):
        read("m.xdmf", attribute="f")
    with pytest.raises(InputError, match=r"t.xdmf: it holds no tags.*'g' .* not whole"):
        read("m.xdmf", "t.xdmf")


def test_tags_that_match_nothing():
    write_grids("m.xdmf", MAIN)
    write_grid("t.xdmf", SQUARE.x, "line", [*WEST, [0, 24], [3, 3]], f=[1] * 5 + [2])
    domain = read("m.xdmf", "t.xdmf")
    assert places(domain, domain.boundaries) == {1: (4, 0), 2: (0, None)}
    assert_notes(domain, r"1 facet of group '1', 1 facet of group '2' \(all it has\)")
    write_grid("t.xdmf", SQUARE.x + 0.1, "line", WEST, f=[1] * 4)
    with pytest.raises(InputError, match=r"none of the elements .* t.xdmf lies on the mesh"):
        read("m.xdmf", "t.xdmf")


def test_grids_that_are_pieces_steps_or_other_meshes():
    pieces = [
        grid(f"part{n}", "Triangle", SQUARE.cells[SQUARE.regions == n], SQUARE.x, f=[n] * 16)
        for n in (1, 2)
    ]
    collection = '<Grid GridType="Collection" CollectionType="{}">' + "".join(pieces) + "</Grid>"
    domain = read(write_grids("m.xdmf", collection.format("Spatial")))
    assert node_count(domain) == 25
    assert places(domain, domain.regions) == HALVES
    assert_notes(domain, "joined 5 nodes")
    assert_notes(read(write_grids("m.xdmf", collection.format("Temporal"))), "first of its 2 steps")
    assert_notes(read(write_grids("m.xdmf", *pieces)), "'part2' .* 16 cells of group '2'")
    rim = grid("rim", "Polyline", WEST, SQUARE.x)
    assert_notes(read(write_grids("m.xdmf", rim, MAIN)), "the mesh is 'mesh', and 'rim' was left")


def test_triangles_among_quadrilaterals_in_xdmf():
    squares = lattice_mesh("quad").cells[8:]
    cells = [("quad", squares[:4]), ("triangle", SQUARE.cells[:16]), ("quad", squares[4:])]
    tags = [[2] * 4, [1] * 16, [2] * 4]
    meshio.write("m.xdmf", meshio.Mesh(SQUARE.x, cells, cell_data={"f": tags}))
    domain = read("m.xdmf")
    assert places(domain, domain.regions) == HALVES
    assert_notes(domain, "8 quadrilaterals were split")


def test_dolfinx_files_with_a_function_and_with_tags_alone():
    square, _, facet_tags = halves(MPI.COMM_SELF)
    material = fem.Function(fem.functionspace(square, ("DG", 0)), name="material")
    material.interpolate(lambda x: 1.0 + (x[0] > 0.5))
    with io.XDMFFile(MPI.COMM_SELF, "m.xdmf", "w") as file:
        file.write_mesh(square)
        file.write_function(material)
    with io.XDMFFile(MPI.COMM_SELF, "t.xdmf", "w") as file:
        file.write_meshtags(facet_tags, square.geometry)
    domain = read("m.xdmf", "t.xdmf")
    assert places(domain, domain.regions) == {1: (36, 0.25), 2: (36, 0.75)}
    assert places(domain, domain.boundaries) == {1: (6, 0), 2: (6, 1)}
    assert_notes(domain)


def test_a_users_tag_of_minus_one_marks_only_its_cells():
    square, *_ = halves(MPI.COMM_SELF)
    domain = tagged(square, [meshtags(square, 2, np.arange(3, dtype=np.int32), -1)], {})
    assert np.isin(domain.labels, domain.region("-1").members).sum() == 3


@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};"])
def test_curved_cells_give_the_same_mesh_through_meshio(recombine):
    script = f"""SetFactory("OpenCASCADE"); Disk(1) = {{0, 0, 0, 1}}; {recombine}
        Mesh.MeshSizeMax = 0.3; Mesh.ElementOrder = 2;
        Physical Surface(1) = {{1}}; Physical Curve(2) = {{1}};"""
    meshed(script)
    meshio.write("m.xdmf", meshio.read("made.msh", "gmsh"))
    case = {"model": {"gamma": 1}, "time": {"end": 1, "steps": 2}, "boundary": {"2": {"value": 1}}}
    result = solve(case, mesh={"file": "m.xdmf"})
    assert result.summary["measure"] == pytest.approx(np.pi, rel=1e-4, abs=0)
    assert len(read("m.xdmf").boundary("2").members) == len(read("made.msh").exterior)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [False, True])
def test_parametric_nodes(version, binary):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Mesh.MeshSizeMax = 0.6;'
    plain = read_msh(meshed(script, version, binary))
    parametric = read_msh(meshed(script, version, binary, SaveParametric=1))
    np.testing.assert_array_equal(parametric.mesh.geometry.x, plain.mesh.geometry.x)


def test_repeated_sections_add_up_and_comments_do_not():
    text = AWKWARD_MESH.replace("$Elements\n7", "$Elements\n6").replace("$Nodes\n7", "$Nodes\n3")
    text = text.replace("7 2 2 2 0", "$EndElements\n$Elements\n1\n7 2 2 2 0")
    text = text.replace("99 7 7 7", "$EndNodes\n$Nodes\n4\n10 0 0 0")
    text += "$Comments\n$Elements\n1\n8 2 2 2 0 10 30 50\n$EndElements\n$EndComments\n"
    assert read_msh(text).cell_count == 4


@pytest.mark.parametrize(
    ("script", "options", "note"),
    [
        (
            RECTANGLES + 'Physical Surface(1) = {1}; Physical Curve("wall") = {1, 5};',
            {"version": 2.2},
            r"match no cell .* \d facets of group 'wall';",
        ),
        (
            RECTANGLES + 'Physical Surface(1) = {1}; Physical Curve("wall") = {1, 8};',
            {"version": 2.2},
            r"matched by position: \d facets of group 'wall'",
        ),
        (RECTANGLES + "Physical Surface(1) = {1};", {}, r"1 surface without cells \(2\)"),
        (
            'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Physical Surface(1) = {1};',
            {},
            "1 volume without cells",
        ),
        (RECTANGLES + "Coherence; Periodic Curve{2} = {4} Translate{1, 0, 0};", {}, "periodic"),
        (
            RECTANGLES + 'Coherence; Physical Surface("plate") = {1, 2};',
            {"version": 2.2, "SaveAll": 1},
            "'plate' have no elements.*SaveAll",
        ),
    ],
    ids=["facets", "own-nodes", "surface", "volume", "periodic", "save-all"],
)
def test_what_gmsh_saved_in_part_is_reported(script, options, note):
    assert re.search(note, read_msh(meshed(script, **options)).notes[0])


def test_data_and_names_without_elements_are_reported():
    text = AWKWARD_MESH.replace('2 2 "east"', '2 2 "east"\n1 9 "ghost"')
    domain = read_msh(text + '$NodeData\n1\n"u"\n0\n3\n0\n1\n1\n10 1\n$EndNodeData\n')
    assert_notes(domain, r"\$NodeData", "split", "no elements: 'ghost'")
    with pytest.raises(InputError, match="no elements: 'ghost'"):
        domain.boundary("ghost")


@pytest.mark.parametrize("name", ["disk.geo", "l-shape.geo"])
def test_our_own_meshes_raise_no_note(name):
    assert_notes(read(MESHES / name))


def test_damaged_xdmf_is_built_or_cleanly_refused():
    small = lattice_mesh(divisions=2)
    main = grid("mesh", "Triangle", small.cells, small.x, f=small.regions)
    sides = grid(
        "sides", "Mixed", np.insert(small.facets, [0, 0], 2, axis=1).ravel(), g=small.sides
    )
    words = re.split(r'([ "<>])', write_grids("m.xdmf", main, sides).read_text())
    values = [index for index, word in enumerate(words) if re.fullmatch(r"[\w.]+", word)]
    damage = st.sampled_from([*"0123458", "", "-1", "0.5", "nan", "1e308", "9" * 30, "HDF", "XY"])

    @settings(max_examples=200)
    @given(st.dictionaries(st.sampled_from(values), damage, min_size=1, max_size=2))
    def check(changes):
        Path("m.xdmf").write_text("".join(changes.get(i, word) for i, word in enumerate(words)))
        try:
            domain = read("m.xdmf")
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert len(np.unique(domain.mesh.geometry.dofmaps[0])) == node_count(domain)

    check()
