"""Whatever the text, the result is a model or an EpikaError; and however it was saved, the same model."""

import codecs
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from language.reading import read

from epika.compiler.front import compile_model, read_number
from epika.compiler.ir.expr import Var, leaves
from epika.dsl.diagnostics import EpikaError
from epika.dsl.files import read_source

STATEMENTS = """\
%set: age {child adult '65+'}
%agent: P(x{s e i}, a: age)
%agent: C(j: 1..K, c{=0 / +=2}, b[b.C])
%token: T
%var: K 3 // taille écrite
%var: v[u in age] if(u == child, 1, size[u] ^ -K)
%table: size[age] {1 K (2 * K)}
%start: 2020-03-01
'r' P(x{s/e}, a{=u}), P(x{i}, a{=w}) | 1 T @ v[u] / size[w] * [exp] [T]
C(j{=n}, b[.]), . <-> C(j{=(n - 1)}), P() total |T| {1}, max(n, 2)
P(x{e/i}) after gamma(mean=K, sd=1)
C(c{>=1 / -=1}), P()-, C()+ @ inf
%init: size[u] P(a{=u})
%obs: I[u] |P(x{i}, a{=u})| + sum(n * |C(j{=n})| for n in 1..K)
%plot: fired('r', last=7) > 1 [?] [E] [:] 0
%infected: P(x{e})
%until: 2020-04-01
%mod: alarm 1 [not] (|T| > 2) do $ADD 1 P(); $PRINT "a"; T <- 2; repeat [true]
%var: N 0 %mod: [true] do $UPDATE N |P()|; repeat [true]
%scenario: s { from 1 to 2: v[child] -> 0; v *= N }
%timeline: { every 2 to 9: move 1 P(x{s/i}); remove 1 C(); stop }
"""
INDIVIDUALS = """\
%agent: P(x{s e i}, q{n y}, k: number, b)
%agent: H(b)
%token: T
%var: K 2
%clock: 1
%links: met directed keep 3
%links: home while P(q{n}), P(x{i})
%links: g = random_graph(P(k{=v}), degree=v + poisson(K))
%links: w = small_world(P(x{s}), degree=2, rewire=0.1) active 0.5
%links: h = households(P(), size=K)
%links: r = random_graph(P(q{=u}), degree=if(u == n, K, 0)) redrawn
%links: all = home, w, r
%links: diary = all keep K
on start: P(k{/=(uniform(0, 1))}) chance 0.5
'a' P(x{i}) +met+ any P() every 1 / K times binomial(3, 0.5) chance 0.5
'b' on 'a'(_, c): c:P(x{s/e}, k{=v / +=1}) | v T where v < 2
'c' a:P(x{i}) -g- c:P(x{s/e}), a: -h- P() @ since(a.x) * cdf(gamma(mean=K, sd=1), since(g))
'd' on 'b'(a), 'd'(_, a): a:P() -diary- P(q{n/y}) chance 1 / (1 + since(diary)) depth K
P(x{e/i}) after floor(lognormal(mean=K, sd=1))
P(q{y}) /met/ P() total 2
P(x{i}) -all- P(x{s/i}) chance 0.1
P(b[./1]), H(b[./1]) @ inf
P(q{y})-, H()+ @ 0.2
%init: 4 P(x{i}, k{=1}), P(), P() in home aged exponential(1)
%init: 2 P(b[1]), H(b[1])
%obs: I |P(x{i}) -g- P(x{s})| + |P(b[_])|
%timeline: { at 1: remove 1 P() -met- P(); move 2 P(x{s/i}, k{+=1}) }
%mod: alarm 1 do $APPLY 1 P(k{=v}) +g+ P() | v T;
"""
_PIECE = re.compile(r"%\w+:|\$\w+|'.*?'|\d+-\d+-\d+|\[\w+\]|([-+/])[a-z]+\1|\w+|<?->|[-+*<>=]=|\.\.|\s+|.")


def _pieces(text):
    return [found[0] for found in _PIECE.finditer(text)]


PIECES = _pieces(STATEMENTS) + _pieces(INDIVIDUALS)
ODD = [
    "0",
    "-1",
    "1e400",
    "1e18",
    "0.5",
    "(0/0)",
    "#",
    ".",
    "''",
    '""',
    "\0",
    "\ud800",
    "²",
    "٣",
    "[Tsim]",
    "9" * 5000,
]


def survives(text, name="model.epi"):
    try:
        model = read(text, name)
    except EpikaError as fault:
        assert str(fault).startswith("error[E")
        return
    earlier = set()
    for key, variable in model.variables.items():
        assert {leaf.name for leaf in leaves([variable.formula]) if isinstance(leaf, Var)} <= earlier
        earlier.add(key)
    assert set(model.observables) <= earlier


def _sort(piece):
    return piece[0].isalnum() or piece[0]


@st.composite
def damaged(draw, text):
    """Swapping a word for a word keeps the syntax, and so reaches the checks behind the parser."""
    random, pieces = draw(st.randoms(use_true_random=True)), _pieces(text)
    for _ in range(random.randint(1, 3)):
        at = random.choice([at for at, piece in enumerate(pieces) if piece.strip()])
        alike = [piece for piece in _pieces(text) if _sort(piece) == _sort(pieces[at])]
        pieces[at] = random.choice(random.choice([alike, alike, alike, PIECES, ODD, [""]]))
    lines = "".join(pieces).split("\n")
    lines[random.randrange(len(lines))] = random.choice(lines)
    return "\n".join(random.sample(lines, len(lines))) if random.random() < 0.3 else "".join(pieces)


def test_the_undamaged_model_compiles():
    assert len(read(STATEMENTS).rules) == 5
    assert len(read(INDIVIDUALS).rules) == 10


@settings(max_examples=200)
@given(damaged(STATEMENTS) | damaged(INDIVIDUALS), st.sampled_from(["model.epi", "model.ka"]))
def test_a_damaged_model(text, name):
    survives(text, name)


@given(st.text() | st.lists(st.sampled_from(PIECES + ODD), max_size=12).map("".join))
def test_any_text(text):
    survives(text)
    survives(text, "model.ka")
    try:
        assert isinstance(read_number(text, None), float)
    except EpikaError as fault:
        assert fault.code == "E501"


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + STATEMENTS.encode(),
        STATEMENTS.encode("utf-16"),
        STATEMENTS.encode("utf-16-be"),
        STATEMENTS.replace("\n", "\r\n").encode("cp1252"),
        STATEMENTS.replace("\n", "\r").replace(" ", "\t").encode(),
        STATEMENTS.replace(" ", "\u00a0")
        .replace("'r'", "‘r’")
        .replace(" - ", " − ")
        .replace("<->", "↔")
        .encode(),
    ],
    ids=["mark", "utf-16", "utf-16 with no mark", "windows", "old mac", "pasted"],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "é m.epi").write_bytes(content)
    model, clean = compile_model([read_source(tmp_path / "é m.epi")]), read(STATEMENTS)
    assert [(rule.name, rule.instances, rule.span.line) for rule in model.rules] == [
        (rule.name, rule.instances, rule.span.line) for rule in clean.rules
    ]
