"""Small models whose early outbreaks have textbook answers."""

import warnings

import epika

SIR = """
%agent: P(x{s e i r})
%var: N 10000
%var: I0 1
%var: beta 0.3
%var: gamma 0.1
%init: N - I0 P(x{s})
%init: I0 P(x{i})
%infected: P(x{e}), P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
"""
INFECTION = "'infection' P(x{s/i}), P(x{i}) @ beta / N\n"
RECOVERY = "'recovery' P(x{i/r}) @ gamma\n"

BIRTHS = (
    SIR
    + RECOVERY
    + """
%var: mu 0.02
%var: sigma 0.25
P(x{s/e}), P(x{i}) @ beta / |P()|
P(x{e/i}) @ sigma
P(x{s})+ @ mu * N
P()- @ mu
"""
)

VECTOR = """
%agent: H(x{s i r})
%agent: M(x{s i})
%var: NH 20000
%var: NM 100000
%var: I0 2
%var: a 0.3
%var: b 0.4
%var: c 0.5
%var: r 0.2
%var: mu 0.15
H(x{s/i}), M(x{i}) @ a * b / NH
M(x{s/i}), H(x{i}) @ a * c / NH
H(x{i/r}) @ r
M(x{i/s}) @ mu
%init: NH - I0 H(x{s})
%init: I0 H(x{i})
%init: NM M(x{s})
%infected: H(x{i}), M(x{i})
%obs: S |H(x{s})|
"""

AGES = """
%set: age {young old}
%agent: P(x{s i r}, a: age)
%var: size[u in age] 10000
%var: I0[u in age] 1
%var: beta 0.05
%var: gamma 0.2
%table: contacts[age, age] {6 2 1 3}
P(x{s/i}, a{=u}), P(x{i}, a{=v}) @ beta * contacts[u, v] / |P(a{=v})|
P(x{i/r}) @ gamma
%init: size[u] - I0[u] P(x{s}, a{=u})
%init: I0[u] P(x{i}, a{=u})
%infected: P(x{i})
%obs: S |P(x{s})|
"""

STAGES = SIR + INFECTION + "%var: k 4\n'recovery' P(x{i/r}) after erlang(mean=1 / gamma, stages=k)\n"

STRAINS = """
%agent: P(x{s a b r})
%var: N 20000
%var: A0 1
%var: B0 1
%var: beta_a 0.15
%var: beta_b 0.4
%var: gamma 0.1
P(x{s/a}), P(x{a}) @ beta_a / N
P(x{s/b}), P(x{b}) @ beta_b / N
P(x{a/b}), P(x{b}) @ beta_b / N
P(x{a/r}) @ gamma
P(x{b/r}) @ 2 * gamma
%init: N - A0 - B0 P(x{s})
%init: A0 P(x{a})
%init: B0 P(x{b})
%infected: P(x{a}), P(x{b})
%obs: S |P(x{s})|
"""

WATER = (
    SIR
    + RECOVERY
    + """
%token: W
%var: shed 2
%var: decay 4
P(x{i}) | 1 W @ shed
| -1 W @ decay * |W|
P(x{s/i}) @ 2 * beta * |W| / (N + |W|)
"""
)

FORK = (
    SIR.replace("P(x{e}), ", "")
    + RECOVERY
    + """
P(x{s/e}), P(x{i}) @ 2 * beta / N
'takes' P(x{e/i}) @ inf
'fails' P(x{e/s}) @ inf
"""
)


def model(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epika.EpikaWarning)
        return epika.parse(text)


def analyze(text, **options):
    """Fails on any warning of the analysis."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", epika.EpikaWarning)
        return model(text).analyze(**options)
