"""The rules for the linear solver and for the partition, also at sizes that cannot be run here."""

import math
from dataclasses import replace

import numpy as np
import pytest

from cablefx.geometry.blocks import BlockPartition, grid_indices, rank_grid
from cablefx.linalg.choice import Layout, choose_method, default_solver, solver_bytes
from cablefx.linalg.multigrid import Lattice, level_counts

GB = 1e9


def layout(dim, unknowns, ranks=1, memory=None, *, is_shape=False):
    side = round(unknowns ** (1 / dim))
    counts = (side,) * dim
    lattice = Lattice(BlockPartition.even(counts, rank_grid(counts, ranks)), (1.0,) * dim, list)
    return Layout(dim, 1, unknowns, ranks, memory or 4 * GB * ranks, lattice if is_shape else None)


@pytest.mark.parametrize(
    ("given", "solves", "expected"),
    [
        (layout(1, 10**7, memory=24 * GB), 30, "cholesky"),
        (layout(1, 12_000, 3), 10**5, "cholesky"),
        (layout(1, 10**7, 4), 30, "mumps"),
        (layout(2, 10**4, is_shape=True), 30, "cholesky"),
        (layout(2, 160_000, is_shape=True), 30, "transforms"),
        (layout(2, 160_000, 2, is_shape=True), 10**4, "transforms"),
        (layout(2, 160_000, 64, is_shape=True), 10**4, "multigrid"),
        (layout(2, 10**6, 2, is_shape=True), 10**4, "transforms"),
        (replace(layout(2, 10**6, 2, is_shape=True), degree=2), 30, "multigrid"),
        (layout(2, 10**8, 32, is_shape=True), 30, "transforms"),
        (layout(2, 10**8, 33, is_shape=True), 30, "multigrid"),
        (layout(3, 10**6, 10, is_shape=True), 30, "transforms"),
        (layout(3, 10**6, 11, is_shape=True), 30, "multigrid"),
        (layout(2, 10**6, 2), 30, "mumps"),
        (layout(3, 10**6, 2), 30, "gamg"),
        (layout(2, 10**8, 1000, is_shape=True), 30, "multigrid"),
        (layout(3, 10**8, 1000, is_shape=True), 10**4, "multigrid"),
        (layout(2, 10**8, 1000), 10**4, "gamg"),
        (layout(3, 10**8, 1000), 30, "gamg"),
    ],
)
def test_the_default_solver(given, solves, expected):
    assert default_solver(given, solves) == expected


def test_a_factor_that_does_not_fit_is_never_chosen():
    roomy = layout(2, 200_000, 2)
    assert default_solver(roomy, 10**4) == "cholesky"
    assert default_solver(replace(roomy, memory=0.4 * GB), 10**4) == "mumps"
    assert default_solver(replace(roomy, memory=0.2 * GB), 10**4) == "gamg"


def test_at_scale_multigrid_never_falls_back_to_a_factorisation():
    method = choose_method(layout(2, 10**8, 1000, is_shape=True), 30, {})
    assert method.fallback.options["pc_type"] == "gamg"


def test_transforms_must_be_exact_to_replace_a_factorisation():
    middling = layout(2, 160_000, 2, is_shape=True)
    many, few = (choose_method(middling, solves, {}) for solves in (10**4, 30))
    assert (many.transforms, many.fallback.options["pc_type"]) == ("exact", "redundant")
    assert (few.transforms, few.fallback.options["pc_type"]) == ("close", "mg")


def test_transforms_are_planned_with_less_memory_unless_a_factor_may_replace_them():
    middling = layout(2, 160_000, is_shape=True)
    without = replace(middling, degree=2)
    assert solver_bytes(middling, 30) < solver_bytes(without, 30) / 2
    assert solver_bytes(middling, 10**4) == solver_bytes(without, 10**4)


def test_options_that_tune_a_solver_rule_out_transforms():
    large = layout(2, 10**6, is_shape=True)
    assert choose_method(large, 30, {"ksp_view": None}).transforms
    for tuning in ({"ksp_rtol": 1e-6}, {"mg_levels_ksp_max_it": 2}):
        assert choose_method(large, 30, tuning).options["pc_type"] == "mg"


def test_another_krylov_method_gets_a_preconditioner_that_suits_it():
    large = layout(2, 10**6, is_shape=True)
    assert choose_method(large, 30, {"ksp_type": "preonly"}).options["pc_type"] == "cholesky"
    asked = choose_method(large, 30, {"ksp_type": "gmres", "pc_type": "mg"})
    assert asked.lattice
    assert "ksp_norm_type" not in asked.options


@pytest.mark.parametrize(
    ("cells", "ranks", "expected"),
    [
        ((10**4, 10**4), 1000, (25, 40)),
        ((100_000, 2), 100, (100, 1)),
        ((2, 100_000), 100, (1, 100)),
        ((4000, 1000), 16, (8, 2)),
        ((500, 500, 400), 1000, (10, 10, 10)),
    ],
)
def test_the_grid_of_ranks_follows_the_shape(cells, ranks, expected):
    assert rank_grid(cells, ranks) == expected


@pytest.mark.parametrize("cells", [(10**4, 10**4), (464, 464, 464), (10**6, 100)])
@pytest.mark.parametrize("ranks", [1000, 1024, 1152])
def test_every_rank_of_a_large_job_gets_nearly_its_share(cells, ranks):
    sizes = BlockPartition.even(cells, rank_grid(cells, ranks)).sizes
    assert sizes.sum() == math.prod(cells)
    assert 0.9 < sizes.min() / sizes.mean() <= sizes.max() / sizes.mean() < 1.05


def test_blocks_number_each_point_once_and_rank_by_rank():
    blocks = BlockPartition.even((7, 2, 5), (3, 3, 2))  # Some blocks are empty.
    numbers = []
    for rank in range(18):
        own, owners = blocks.number(grid_indices(*blocks.bounds(rank)))
        assert (owners == rank).all()
        numbers += own.tolist()
    assert numbers == list(range(70))


def test_levels_halve_the_finest_axes_first():
    assert level_counts((10_001, 10_001), (1, 1))[-1] == (21, 21)
    stretched = np.array(level_counts((1025, 65), (1, 1)))
    assert stretched.tolist()[:6] == [
        [1025, 65],
        [513, 65],
        [257, 65],
        [129, 65],
        [65, 65],
        [33, 33],
    ]
