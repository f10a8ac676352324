"""Small problems that several tests of fitting share."""

import epika

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
SIR = """
%agent: P(x{s i r})
%var: N 763
%var: I0 1
%var: beta 1.7
%var: gamma 0.5
'infection' P(x{s/i}), P(x{i}) @ beta / N
'recovery' P(x{i/r}) @ gamma
%init: N - I0 P(x{s})
%init: I0 P(x{i})
%obs: S |P(x{s})|
%obs: I |P(x{i})|
"""
RANGES = "%prior: beta in 0.1..10\n%prior: gamma in 0.01..5\n"
DECAY = """
%agent: P(x{a b})
%var: k 0.3
%var: n 40
'go' P(x{a/b}) @ k
%init: n P(x{a})
%obs: A |P(x{a})|
"""


def with_data(text, values, times=None, name="y"):
    times = range(1, len(values) + 1) if times is None else times
    return epika.parse(text, data={name: (list(times), list(values))})


def influenza(more="%data: y ~ poisson(I)\n" + RANGES, values=IN_BED):
    return with_data(SIR + more, values)
