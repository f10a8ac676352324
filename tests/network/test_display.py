"""Reactions and equations as text, sympy and LaTeX."""

import math
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from network.tools import MODELS, bundled, drift, fault, model_of, network_of, value

from epika.compiler.expand.mean_field import mean_field_of
from epika.compiler.ir.expr import OPERATIONS, Const, Var, apply, postorder
from epika.compiler.printing import Odes, TextPrinter, reaction_lines, spelling
from epika.compiler.printing.latex import latex_name
from epika.compiler.printing.symbolic import SympyPrinter

VARIABLES = {"a": 0.731173, "a-b": -2.305719, "inf": 3.109357}
DECLARED = "".join(f"%var: '{name}' {number}\n" for name, number in VARIABLES.items())
ARITIES = {"if": 3} | {
    op: 1 if op == "not" else getattr(function, "nin", 2)
    for op, function in OPERATIONS.items()
    if op not in ("if", "gate", "valid")
}
EXPRESSIONS = st.recursive(
    st.sampled_from([*map(Var, VARIABLES), Const(2.0), Const(-1.3), Const(1 / 7)]),
    lambda inner: st.sampled_from(sorted(ARITIES)).flatmap(
        lambda op: st.tuples(*[inner] * ARITIES[op]).map(lambda args: apply(op, *args))
    ),
    max_leaves=7,
)


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_printed_expressions_keep_their_value(expression):
    network = network_of(DECLARED)
    assume(all(abs(value(network, node)) < 1e9 for node in postorder([expression])))
    expected = pytest.approx(value(network, expression), abs=1e-9)
    text = TextPrinter(partial(spelling, network.model))(expression)
    assert value(network, model_of(f"{DECLARED}%obs: out {text}").variables["out"].formula) == expected
    # Sympy works through both values of a truth, and refuses to compare the logarithm of zero.
    logged = [node.args[0] for node in postorder([expression]) if getattr(node, "op", "").startswith("log")]
    assume(not any(getattr(each, "op", "") in ("lt", "le", "eq", "not", "and", "or") for each in logged))
    symbolic = SympyPrinter(lambda leaf: sympy.Symbol(leaf.name))(expression)
    assert float(symbolic.subs({sympy.Symbol(name): each for name, each in VARIABLES.items()})) == expected


@pytest.mark.parametrize(
    "text",
    ["|P(x{'0-4'}, j{=2})| * |T|", "|P(j{>=2})| - [T] / [Tmax]", "v['0-4'] + fired('r', last=7) + [E]"],
)
def test_leaves_are_spelled_as_written(text):
    model = model_of(f"""%set: s {{'0-4' b}}\n%agent: P(x: s, j: 0..5)\n%token: T\n%var: v[u in s] 1
        'r' P()- @ 1\n%obs: out {text}""")
    assert TextPrinter(partial(spelling, model))(model.variables["out"].formula) == text


SMALL = """%agent: P(x{s i r}, q{n y})
%token: T
%var: beta R0 / 7
%var: R0 2
%var: force beta * |P(x{i})|
'infection' P(x{s/i}) @ force
P(x{i/r}, q{n}) | 2 T total 5
'isolate' P(x{r}, q{n/y}) @ inf
%init: 1 P()
%obs: S |P(x{s})|
%timeline: { at 1: R0 = 1 }
"""


def test_reactions_as_text():
    assert list(reaction_lines(network_of(SMALL))) == [
        "'infection': P(x{s}, q{n}) -> P(x{i}, q{n})  at  force * |P(x{s}, q{n})|",
        "line 7: P(x{i}, q{n}) -> P(x{r}, q{n}) | 2 T  at  if(0 < |P(x{i}, q{n})|, 5, 0)",
        "'isolate': P(x{r}, q{n}) -> P(x{r}, q{y})  at once, with weight  |P(x{r}, q{n})|",
    ]


def test_equations_as_text():
    assert str(Odes(network_of(SMALL))).splitlines() == [
        "dS/dt = -force * S",
        "dP_i_n/dt = force * S - if(0 < P_i_n, 5, 0)",
        "dP_r_y/dt = if(0 < P_i_n, 5, 0)",
        "dT/dt = 2 * if(0 < P_i_n, 5, 0)",
        "",
        "where",
        "  force = beta * P_i_n",
        "  R0 = 2",
        "  beta = R0 / 7",
        "",
        "A timeline or scenario changes R0.",
    ]


def test_sir_in_sympy_and_latex():
    system = Odes(bundled("sir"))
    s, i, r, beta, gamma, n = sympy.symbols("S I R beta gamma N")
    assert system.states == (s, i, r)
    assert system.rhs == sympy.Matrix([-beta * s * i / n, beta * s * i / n - gamma * i, gamma * i])
    assert {beta, gamma, n} <= set(system.parameters)
    assert r"\frac{\mathrm{d}I}{\mathrm{d}t} &= \frac{\beta\,S\,I}{N} - \gamma\,I \\" in system._repr_latex_()


@pytest.mark.parametrize("name", ["seir-tti", "seir-c"])
def test_the_equations_shown_are_those_that_run(name):
    network = bundled(name)
    system = Odes(network)
    state = np.random.default_rng(1).uniform(1e3, 1e4, len(network.labels))
    values = dict(zip(system.states, state, strict=False))
    values |= {symbol: value(network, Var(symbol.name)) for symbol in system.parameters}
    expected = list(drift(network, mean_field_of(network).reactions, state).values())[: len(system.states)]
    assert list(map(float, system.rhs.xreplace(values))) == pytest.approx(expected)
    for column in (0, 4):
        step = np.eye(len(state))[column]
        ahead, behind = (
            drift(network, mean_field_of(network).reactions, state + each) for each in (step, -step)
        )
        slopes = [(ahead[label] - behind[label]) / 2 for label in network.labels[: len(expected)]]
        assert list(map(float, system.jacobian[:, column].xreplace(values))) == pytest.approx(
            slopes, abs=1e-7
        )


def test_the_jacobian_of_corners_and_steps_is_that_between_them():
    system = Odes(
        network_of("""%agent: A()\n%token: X\n%token: Y\n%token: Z\n%var: x |X|\n%var: y |Y|
        | 1 X @ abs(x) * floor(y)\n| 1 Y @ min(x, y) ^ y\n| 1 Z @ sqrt(x ^ 2) + exp(x * y)""")
    )
    found = np.array(system.jacobian[:, :2].subs({"x": 0.5, "y": 2.5}), dtype=float)
    power, growth = 0.5**2.5, math.exp(1.25)
    assert found == pytest.approx(
        np.array([[2, 0], [5 * power, power * math.log(0.5)], [1 + 2.5 * growth, growth / 2]])
    )


def test_sir_tt_is_the_hierarchy_of_zhang_and_britton():
    """Their equations 30 to 36, with i_j = j C_j / N."""
    size = 7
    network = bundled("sir-tt", K=size)
    system = Odes(network)
    beta, gamma, delta, nu, p, n, s = sympy.symbols("beta gamma delta nu p N s")
    i = dict(enumerate(sympy.symbols(f"i1:{size + 1}"), 1))
    scaled = dict(zip(system.states, [n * s, *(n * i[j] / j for j in i)], strict=True))
    ours = [
        max(j, 1) * slope.xreplace({**scaled, nu: 0, sympy.Symbol("K"): size}) / n
        for j, slope in enumerate(system.rhs)
    ]
    every, i[size + 1] = sum(i.values()), 0
    paper = [
        -beta * s * every,
        beta * (1 - p) * every * s + gamma * i[2] - beta * p * i[1] * s - (gamma + delta) * i[1],
        *(
            j * beta * p * i[j - 1] * s
            + j * gamma * i[j + 1]
            - j * beta * p * i[j] * s
            - j * (gamma + delta) * i[j]
            for j in range(2, size + 1)
        ),
    ]
    differences = [sympy.expand(mine - theirs) for mine, theirs in zip(ours, paper, strict=True)]
    assert differences == [0] * (size + 1)
    assert [(network.labels[slot], value(network, each)) for slot, each, _ in network.initial] == [
        ("S()", 9999),
        ("C(j{=1})", 1),
    ]


def test_names_stay_names_and_never_clash(tmp_path):
    (tmp_path / "m.csv").write_text("time,v\n0,1\n5,2\n")
    system = Odes(
        network_of(f"""
            %agent: I()
            %series: exp "{(tmp_path / "m.csv").as_posix()}"
            %var: t 1
            %var: 'exit(1) $' 2
            %obs: I 2 * |I()|
            I()- @ t * [T] * 'exit(1) $' * I * exp
            %init: 1 I()
        """)
    )
    [state], time = system.states, sympy.Symbol("t")
    assert (state.name, [each.name for each in system.parameters]) == ("I_", ["t_", "exit(1) $"])
    assert system.rhs[0] == -2 * state**2 * time * sympy.Function("exp")(time) * math.prod(system.parameters)
    assert r"\mathrm{exit(1)\ \$}" in system.latex()


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("beta_1", r"\beta_{1}"),
        ("R0", "R_{0}"),
        ("tau_inf", r"\tau_{\mathrm{inf}}"),
        ("λ", r"{\lambda}"),
        ("I[child,3]", r"I_{\mathrm{child},3}"),
        ("I_", r"\tilde{I}"),
        ("a__b", r"\mathrm{a\_\_b}"),
        (r"\input{x}%", r"\mathrm{{\backslash}input\{x\}\%}"),
    ],
)
def test_latex_names(name, latex):
    assert latex_name(name) == latex
    assert MathTextParser("path").parse(f"${latex}^{{2}}$").width > 0


def test_what_sympy_cannot_express_is_an_error_and_still_prints_as_text():
    system = Odes(network_of("%agent: A()\nA()- @ if([T] < 0 / 0, 1, 2)\n%init: 1 A()"))
    assert fault(system.latex).code == "E302"
    assert str(system) == "dA/dt = -if(t < 0/0, 1, 2) * A"


def test_a_long_sum_is_named_once_and_written_out_for_sympy():
    system = Odes(network_of("%agent: S()\n%agent: C(j: 1..30)\nS()-, C() @ 2\n%init: 1 S(), C(j{=n})"))
    assert str(system).startswith("dS/dt = -2 * S * C_all\n")
    assert "C_all = C_1 + C_2 + " in str(system)
    assert system.jacobian[0, 30] == -2 * system.states[0]


def test_text_needs_no_heavy_library():
    program = f"""
import sys
from pathlib import Path
from epika.compiler import printing as display
from epika.compiler.expand.build import build_network
from epika.compiler.front.driver import compile_model
from epika.dsl.diagnostics import Source
text = Path({str(MODELS / "sir.epi")!r}).read_text(encoding="utf-8")
network = build_network(compile_model([Source("m", text)]))
print(display.Odes(network), *display.reaction_lines(network))
sys.exit(bool({{"sympy", "scipy", "numba"}} & set(sys.modules)))
"""
    assert (
        "dS/dt"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    )
