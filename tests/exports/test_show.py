"""`epika show`: diagrams, and LaTeX for papers."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest

import epika
from epika._cli.describe import show
from epika._output.diagram import lay_out_diagram
from epika.compiler.printing.compartments import compartments
from epika.compiler.printing.latex import reactions_latex
from support.marks import slow_if

AWKWARD = r"""
%agent: P(x{s e i r})
%token: doses
%var: beta 0.3
%var: 'β' 2
%var: 'a<b & 50% #1 $x^2~\input' 1e-7
'$\frac & 100%' P(x{s/e}), P(x{i}) @ beta * 'β' * (1 + cos([T]) / 5)
'onset' P(x{e/i}) after erlang(mean=4, stages=3)
P(x{i/r}) | -2 doses @ if(I > 5 && [T] < 3, beta^2, 1/7) * 'a<b & 50% #1 $x^2~\input'
'birth' P()+ @ 3
%init: 1 P(x{i})
%obs: I |P(x{i})|
%timeline: { at 3: remove 5 P(x{r}) }
"""


def network(model):
    return model._builds.base.compiled.network


def flows(model):
    found = compartments(network(model))
    names = {None: None, **{number: box.name for number, box in enumerate(found.boxes)}}
    return {(names[each.source], names[each.target]): each.names for each in found.arrows}


def test_strata_are_folded_and_observables_name_the_boxes():
    assert flows(epika.load("seir-age")) == {
        ("S", "E"): ("infection", "school infection"),
        ("E", "I"): ("progression",),
        ("I", "R"): ("recovery",),
    }


def test_a_long_whole_number_site_is_one_box():
    found = flows(epika.load("sir-tt"))
    assert (found["S", "C"], found["C", "C"]) == (("join", "start"), ("join", "recovery"))


def test_stages_are_merged_and_the_outside_has_no_box():
    assert flows(epika.parse(AWKWARD)) == {
        ("P(x{s})", "P(x{e})"): (r"$\frac & 100%",),
        ("P(x{e})", "I"): ("onset",),
        ("I", "P(x{r})"): ("line 9",),
        (None, "P(x{s})"): ("birth",),
        ("P(x{r})", None): ("timeline",),
    }


def test_an_agent_flows_into_the_one_that_replaces_it():
    model = epika.parse("%agent: S()\n%agent: I()\n'a' S(), I() -> I(), I() @ 1\n%init: 1 S(), I()")
    assert flows(model) == {("S", "I"): ("a",)}


@pytest.mark.parametrize(
    "name", slow_if(["sir", "seir-tti", "seir-c", "seir-age", "sir-tt"], "seir-c", "tti")
)
def test_nothing_overlaps(name):
    places = lay_out_diagram(compartments(network(epika.load(name))))
    pairs = itertools.combinations((*places.boxes, *places.labels), 2)
    assert not any(a.covers(np.array([b.centre]), b.size) for a, b in pairs)
    assert not any(box.covers(curve) for box in places.boxes for curve in places.curves)


@pytest.mark.parametrize(("kind", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
@pytest.mark.parametrize("text", [AWKWARD, "%agent: A()\n%init: 1 A()"], ids=["awkward", "no flows"])
def test_pictures(tmp_path, text, kind, mark):
    (tmp_path / "m.epi").write_text(text, encoding="utf-8")
    show([str(tmp_path / "m.epi"), "diagram"], False, [], str(tmp_path / f"d.{kind}"))
    assert (tmp_path / f"d.{kind}").read_bytes().startswith(mark)


@pytest.mark.parametrize(
    ("view", "output", "message"),
    [
        ("diagram", None, "png, svg or pdf"),
        ("odes", "a.png", "-o is for"),
        ("diagram", "a.txt", "which format"),
    ],
)
def test_bad_calls(tmp_path, view, output, message):
    with pytest.raises(epika.EpikaError, match=message):
        show(["sir", view], False, [], output and str(tmp_path / output))


def test_reactions_in_latex():
    row = r"&\mathrm{infection} & S &\to I && \frac{\beta\,S\,I}{N} \\"
    assert row in reactions_latex(network(epika.load("sir")))


@pytest.mark.parametrize(
    ("rate", "latex"),
    [
        ("a - (b - c)", r"\left(a - \left(b - c\right)\right)\,A"),
        ("a / (b / c)", r"\frac{a\,c\,A}{b}"),
        ("(a + b) / (b * c)", r"\frac{\left(a + b\right)\,A}{b\,c}"),
        ("(a * b)^c", r"\left(a\,b\right)^{c}\,A"),
        ("(a^b)^c", r"\left(a^{b}\right)^{c}\,A"),
        ("2 * a * 3e-7", r"2 \cdot 3 \times 10^{-7}\,a\,A"),
        ("if([T] < 5, a, 0)", r"a\,A\,\mathbf{1}\!\left[t < 5\right]"),
    ],
)
def test_formulas_keep_their_meaning(rate, latex):
    model = epika.parse(f"%agent: A()\n%var: a 9\n%var: b 2\n%var: c 1\nA()- @ {rate}\n%init: 1 A()")
    assert f"&= -{latex}\n" in model.odes().latex()


def test_names_that_would_look_alike_differ():
    assert r"\beta\,\tilde{{\beta}}" in epika.parse(AWKWARD).odes().latex()


def test_long_sums_are_broken_into_lines():
    rows = epika.load("sir-tt").odes().latex().splitlines()
    assert max(len(re.findall("C_", row)) for row in rows) < 12


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_sets_it_within_the_page(tmp_path):
    models = [*map(epika.load, ["seir-tti", "seir-c", "seir-age"]), epika.parse(AWKWARD)]
    blocks = [block for each in models for block in (each.odes().latex(), reactions_latex(network(each)))]
    body = "".join(f"\\[{block}\\]\n" for block in blocks)
    head = r"\documentclass{article}\usepackage{amsmath}\textwidth=165mm\begin{document}"
    (tmp_path / "a.tex").write_text(head + body + r"\end{document}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, check=True
    )
    assert rb"Overfull \hbox" not in done.stdout


def test_the_d_of_a_derivative_does_not_run_into_a_word():
    model = epika.parse("%agent: P() P()- @ 2 %init: 9 P() %obs: infectious |P()|")
    assert str(model.odes()) == "d(infectious)/dt = -2 * infectious"
