"""Derivatives and programs of random trees, against differences and the plain evaluation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cablefx.expressions.tree import Node, apply, number
from cablefx.nmodl.algebra import derivative, is_linear, minus, over, plus, power, times, where
from cablefx.nmodl.program import Program

X = np.array([0.31, 0.77, 1.43])
TWO = number(2)


def bounded(tree):
    return times(number(0.5), apply("tanh", tree))


def positive(tree):
    return plus(TWO, bounded(tree))


def grown(trees):
    smooth = "exp expm1 sin cos tan sinh cosh asin acos atan erf erfc".split()
    return st.one_of(
        st.builds(lambda op, a: apply(op, bounded(a)), st.sampled_from(smooth), trees),
        st.builds(
            lambda op, a: apply(op, positive(a)),
            st.sampled_from(["log", "log10", "sqrt", "abs"]),
            trees,
        ),
        st.builds(
            lambda join, a, b: join(a, b), st.sampled_from([plus, minus, times]), trees, trees
        ),
        st.builds(lambda a, b: over(a, positive(b)), trees, trees),
        st.builds(lambda a, b: power(positive(a), bounded(b)), trees, trees),
        st.builds(lambda a, b: where(apply("<", Node("x"), number(1)), a, b), trees, trees),
    )


TREES = st.recursive(st.sampled_from([Node("x"), Node("c"), TWO]), grown, max_leaves=8)


@given(TREES)
def test_a_program_gives_a_trees_value_and_slope(tree):
    def at(x):
        return tree.evaluate({"x": x, "c": 0.6}) + 0 * X

    value, slope = Program([tree, derivative(tree, "x")], {"c": 0.6})({"x": X})
    assert value + 0 * X == pytest.approx(at(X), rel=1e-13)
    assert slope + 0 * X == pytest.approx((at(X + 1e-6) - at(X - 1e-6)) / 2e-6, rel=1e-6, abs=1e-7)
    if is_linear([tree], ["x"]):
        assert at(X) == pytest.approx(at(0 * X) + slope * X)


def test_shared_branches_count_once():
    tree = Node("x")
    for _ in range(200):
        tree = over(plus(tree, tree), TWO)
    assert Program([tree, derivative(tree, "x")], {})({"x": 3.0}) == [3, 1]
