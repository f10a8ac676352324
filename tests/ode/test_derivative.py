import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epika.compiler.analysis.derivatives import gradients, jacobian
from epika.compiler.ir.expr import OPERATIONS, ZERO, Amount, Const, Var, apply, rewrite

X, Y, BOTH = Amount((0,)), Amount((1,)), Amount((0, 1))
UNARY = {
    "neg",
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "abs",
    "floor",
    "ceil",
    "trunc",
    "not",
    "valid",
}


def value(expression, state):
    def leaf(node):
        return Const(sum(state[slot] for slot in node.slots)) if isinstance(node, Amount) else node

    return rewrite(expression, leaf).value


def assert_matches_differences(expression, state):
    (row,) = jacobian([expression])
    for slot, nudge in enumerate(1e-6 * np.eye(2)):
        difference = (value(expression, state + nudge) - value(expression, state - nudge)) / 2e-6
        assert value(row.get(slot, ZERO), state) == pytest.approx(difference, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("op", OPERATIONS)
@pytest.mark.parametrize("state", [(0.7, 1.9), (2.3, 0.3)])
def test_every_operation(op, state):
    arguments = (X * Y,) if op in UNARY else (apply("lt", X, Y), X * Y, BOTH) if op == "if" else (X * X, BOTH)
    assert_matches_differences(apply(op, *arguments), np.array(state))


def grown(smaller):
    return st.one_of(
        st.builds(apply, st.sampled_from(["add", "sub", "mul"]), smaller, smaller),
        st.builds(apply, st.sampled_from(["sin", "neg"]), smaller),
        st.builds(lambda a, b: a / (b * b + 1), smaller, smaller),
    )


@given(st.recursive(st.sampled_from([X, Y, BOTH, Const(0.5)]), grown, max_leaves=6))
def test_nested_expressions(expression):
    assert_matches_differences(expression, np.array([0.4, 0.9]))


def test_only_what_matters_is_listed():
    assert jacobian([Var("k") * X, Var("k"), apply("lt", X, Y)]) == [{0: Var("k")}, {}, {}]
    assert gradients([BOTH * 3]) == [{BOTH: Const(3.0)}]


def test_a_rule_with_no_match_has_the_derivative_of_its_first():
    (row,) = jacobian([apply("gate", X * Y, 0.3)])
    assert value(row[1], (10, 0)) == pytest.approx(3)


def test_a_branch_not_taken_may_be_undefined():
    (row,) = jacobian([apply("if", apply("lt", 1, X), apply("sqrt", X - 1), X * 2)])
    assert value(row[0], (0.5, 0)) == 2
