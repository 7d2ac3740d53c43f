import csv
import re
from pathlib import Path

import gmsh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CABLE, MESHES, changed, on_file, refusal, shared, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import AWKWARD_MESH, MSH_FILES, NETWORK, SPHERE, meshed, write_xdmf

from cablefx import InputError
from cablefx.geometry.files.gmsh_files import raw_mesh
from cablefx.geometry.files.msh import parse_msh
from cablefx.geometry.repair.tidy import tidy

PLAIN = changed(CABLE, model={"gamma": 1, "mu": 0}, time={"end": 1e6}, probes=None)


def file_case(name, content, **sections):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return changed(changed(PLAIN, mesh=on_file(name)), **sections)


def weighted_size(path, group):
    """The integral of 1 + x + 2y + 3z over a physical group, as gmsh reads and integrates it."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        if path.suffix == ".geo":
            gmsh.model.mesh.generate(3)
        total = 0.0
        for dim, entity in gmsh.model.getEntitiesForPhysicalName(group):
            for kind in gmsh.model.mesh.getElementTypes(dim, entity):
                points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss4")
                _, stretch, x = gmsh.model.mesh.getJacobians(kind, points, entity)
                values = (1 + x.reshape(-1, 3) @ [1, 2, 3]) * np.abs(stretch)
                total += (values.reshape(-1, len(weights)) @ weights).sum()
        return total
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("name", MSH_FILES)
def test_other_peoples_meshes(name):
    with shared("msh/SOURCES.tsv").open() as file:
        (facts,) = [row for row in csv.DictReader(file, delimiter="\t") if row["file"] == name]
    path = shared(f"msh/{name}")
    sealed = {"rest": {"gradient": 0}}
    case = changed(PLAIN, mesh=on_file(path), boundary=sealed, time={"end": 1})
    result = solve(case)
    expected_measure = float(facts["area_or_volume"])
    assert result.summary["measure"] == pytest.approx(expected_measure, rel=1e-6, abs=0)

    # A sealed domain keeps what a group starts with or is fed, which shows its size and place.
    feed = "1 + x + 2*y + 3*z"
    for group, dim in re.findall(r"(\w+) \(dim (\d)", facts["physical_names"]):
        if int(dim) == result.u.function_space.mesh.topology.dim:
            u = solve(case, model={"initial": {group: feed, "default": 0}}).u
        else:
            u = solve(case, boundary={group: {"current": feed}}).u
        kept = fem.assemble_scalar(fem.form(u * ufl.dx))
        assert kept == pytest.approx(weighted_size(path, group), rel=1e-6, abs=0), group


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [False, True])
def test_formats_and_overlapping_groups(version, binary):
    script = (
        MESHES / "l-shape.geo"
    ).read_text() + 'Physical Curve("ends") = {2, 5}; Physical Surface("again") = {1};'
    case = file_case(
        "m.msh",
        meshed(script, version, binary),
        probes={"p": [-0.5, 0.5]},
        boundary={"rest": {"gradient": 0}},
    )
    result = solve(
        case,
        boundary={"inlet": {"value": 1}, "outlet": {"value": 0}},
        model={"diffusivity": {"again": 1}},
    )
    assert result.summary["measure"] == pytest.approx(3, rel=1e-6, abs=0)
    assert result.probes["p"][-1] == pytest.approx(0.5, abs=2e-3)  # By symmetry.
    assert solve(case, boundary={"ends": {"value": 3}, "inlet": {"value": 3}}).probes["p"][
        -1
    ] == pytest.approx(3, abs=1e-3)
    assert "overlaps boundary.ends" in refusal(
        case, boundary={"ends": {"value": 3}, "inlet": {"value": 1}}
    )
    assert "overlap" in refusal(case, model={"mu": {"plate": 1, "again": 2}})


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda t: t.encode("utf-16"),
        lambda t: t.encode("cp1252"),
    ],
)
def test_gaps_unused_nodes_mixed_cells_and_shared_numbers(encode):
    boundary = {"1": {"value": 0}, "côté": {"value": 1}, "rest": {"gradient": 0}}
    model = {"diffusivity": {"1": 1, "east": 3}}
    result = solve(
        file_case(
            "m.msh", encode(AWKWARD_MESH), boundary=boundary, model=model, probes={"p": [1, 0.5]}
        )
    )
    assert (result.summary["measure"], result.summary["dofs"]) == (
        pytest.approx(2, rel=1e-6, abs=0),
        6,
    )
    assert result.probes["p"][-1] == pytest.approx(0.75, abs=1e-6)
    assert "split into triangles" in result.summary["notes"][0]


def test_groups_of_points_and_inner_facets_carry_conditions():
    case = file_case(
        "m.msh", AWKWARD_MESH, boundary={"rest": {"gradient": 0}}, probes={"p": [2, 0.5]}
    )
    assert solve(case, boundary={"corner": {"value": 4}}).probes["p"][-1] == pytest.approx(
        4, abs=1e-4
    )
    fed = solve(case, boundary={"1": {"value": 0}, "seam": {"current": 5}})
    assert fed.probes["p"][-1] == pytest.approx(5, abs=1e-4)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"mu": {"east": 1}}}, "model.mu: region 'west' has no value"),
        ({"model": {"mu": {"easte": 1}}}, "Did you mean 'east'"),
        (
            {"model": {"capacity": {"east": "x - 1.5", "default": 1}}},
            r"model.capacity: it is -0.\d+ at",
        ),
        ({"boundary": {"seem": {"value": 1}}}, "Did you mean 'seam'"),
        ({"boundary": {"east": {"value": 1}}}, "is a region"),
        (
            {"probes": {"far": [3, 0.5]}},
            r"probes.far: .* outside the mesh, which lies within \[0, 2\]",
        ),
    ],
)
def test_names_and_values_are_checked_against_the_mesh(sections, message):
    assert re.search(message, refusal(file_case("m.msh", AWKWARD_MESH), **sections))


def test_curved_cells_and_a_probe_on_the_rim():
    # The steady state of u_t = Δu - 4u + 1 is (1 - I₀(2r)/I₀(2)) / 4.
    case = changed(
        PLAIN,
        mesh=on_file(MESHES / "disk.geo", degree=2),
        model={"mu": 2, "source": 1},
        probes={"c": [0, 0], "rim": [0.6, 0.8]},
    )
    result = solve(case)
    assert result.summary["measure"] == pytest.approx(np.pi, rel=1e-7, abs=0)
    assert result.probes["c"][-1] == pytest.approx((1 - 1 / np.i0(2)) / 4, rel=1e-5, abs=0)
    assert result.probes["rim"][-1] == pytest.approx(0, abs=1e-7)


def test_surface_in_space():
    # z is an eigenfunction of the unit sphere's Laplacian, with eigenvalue 2.
    case = file_case(
        "s.geo",
        SPHERE,
        model={"exact": "z*exp(-2*t)"},
        time={"end": 1, "steps": 200},
        mesh={"degree": 2},
        probes={"p": [0.6, 0, 0.8]},
    )
    result = solve(case)
    assert result.summary["measure"] == pytest.approx(4 * np.pi, rel=1e-4, abs=0)
    assert result.errors[-1] < 2e-4
    assert result.probes["p"][-1] == pytest.approx(0.8 * np.exp(-2), abs=2e-4)


def test_junctions_of_a_network_are_no_boundary():
    # Three arms of length 1, held at 0 at their ends, under a unit source.
    result = solve(file_case("n.geo", NETWORK, model={"source": 1}, probes={"p": [0, 0, 0]}))
    assert result.probes["p"][-1] == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};", "Recombine Surface{1, 2};"])
def test_linear_solutions_are_exact_on_every_kind_of_cell(order, recombine):
    script = f"""SetFactory("OpenCASCADE");
        Rectangle(1) = {{0, 0, 0, 1, 1}}; Rectangle(2) = {{1, 0, 0, 1, 1}};
        Coherence; {recombine} Mesh.MeshSizeMax = 0.4; Mesh.ElementOrder = {order};"""
    case = file_case(
        "m.geo",
        script,
        model={"exact": "x + 2*y"},
        boundary={"rest": {"value": "exact"}},
        mesh={"scale": 2},
    )
    result = solve(case)
    assert result.summary["measure"] == pytest.approx(8, rel=1e-6, abs=0)
    assert result.errors.max() < 1e-10


def test_hexahedra_from_gmsh():
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Transfinite Curve{:} = 3;
        Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};
        Physical Volume(1) = {1}; Physical Surface("foot") = {5}; Physical Curve("edge") = {1};"""
    boundary = {"foot": {"gradient": -1}, "rest": {"value": "z"}, "edge": {"value": "z"}}
    result = solve(
        file_case("m.geo", script.encode("utf-16"), model={"exact": "z"}, boundary=boundary)
    )
    assert result.summary["measure"] == pytest.approx(6, rel=1e-6, abs=0)
    assert result.errors.max() < 1e-10


def test_xdmf_from_dolfinx_with_tags():
    write_xdmf("m.xdmf")
    boundary = {"1": {"value": 0}, "2": {"value": 1}, "rest": {"gradient": 0}}
    case = changed(
        PLAIN,
        mesh=on_file("m.xdmf"),
        boundary=boundary,
        model={"diffusivity": {"1": 1, "2": 3}},
        probes={"p": [0.5, 0.3]},
    )
    assert solve(case).probes["p"][-1] == pytest.approx(0.75, abs=1e-6)
    Path("m.h5").write_bytes(Path("m.h5").read_bytes()[:3000])
    assert "truncated" in refusal(case)


def test_xdmf_from_meshio_with_facets_in_a_second_file():
    import meshio

    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    meshio.write(
        "m.xdmf",
        meshio.Mesh(
            points, {"triangle": [[0, 1, 2], [0, 2, 3]]}, cell_data={"name_to_read": [[4, 4]]}
        ),
    )
    meshio.write(
        "f.xdmf",
        meshio.Mesh(points, {"line": [[0, 3], [1, 2]]}, cell_data={"name_to_read": [[1, 2]]}),
    )
    boundary = {"1": {"value": 0}, "2": {"value": 1}, "rest": {"gradient": 0}}
    case = changed(
        PLAIN,
        mesh=on_file("m.xdmf", tags="f.xdmf"),
        boundary=boundary,
        model={"capacity": {"4": 2}},
        probes={"p": [0.25, 0.3]},
    )
    assert solve(case).probes["p"][-1] == pytest.approx(0.25, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.msh", AWKWARD_MESH[:-40], "truncated"),
        ("m.msh", "", "not a gmsh mesh"),
        ("m.msh", AWKWARD_MESH.replace("2.2 0 8", "4 0 8"), "version 4"),
        ("m.msh", AWKWARD_MESH.replace("30 2 0 0", "31 2 0 0"), "node 30"),
        ("m.msh", AWKWARD_MESH.replace("60 2 1 0", "60 2 0 0"), "no extent"),
        ("m.geo", "Point(1) = {0, 0, 0};\nLine(1) = {1, ;", "line 2"),
        ("m.geo", "Point(1) = {0, 0, 0};", "no cells"),
        ("m.geo", "Exit;", "stopped early"),
        (
            "m.geo",
            'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMax = 1e-4;',
            "6.0e+12 cells",
        ),
        ("m.geo", (MESHES / "l-shape.geo").read_text().replace("0.1;", "1e-7;"), "GB of memory"),
        ("m.xdmf", "<Xdmf><Domain>", "truncated"),
    ],
    ids=lambda text: text[:16],
)
def test_broken_files(name, content, message):
    assert message in refusal(file_case(name, content))


@pytest.mark.parametrize(
    ("version", "binary"), [(2.2, False), (2.2, True), (4.1, False), (4.1, True)]
)
def test_damaged_bytes_are_read_or_cleanly_refused(version, binary):
    data = meshed((MESHES / "l-shape.geo").read_text(), version, binary, MeshSizeFactor=20)

    @settings(max_examples=150)
    @given(
        st.integers(0, len(data)),
        st.integers(0, 9),
        st.one_of(st.binary(max_size=4), st.sampled_from([b"-", b"9" * 12, b" 0 "])),
    )
    def check(place, removed, inserted):
        try:
            file = parse_msh(data[:place] + inserted + data[place + removed :])
            tables = tidy(raw_mesh(file, 1.0, grouped_only=False))
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert tables.cells.max() < len(tables.x)

    check()
