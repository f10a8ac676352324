"""Models with no rules, each with the values that its timeline leaves at time 10."""

_AGES = "%agent: P(a: 1..4)\n%init: 10 * n P(a{=n})\n%obs: N[n] |P(a{=n})|\n"
_COUNT = "%agent: A()\n%obs: N |A()|\n"


def _ages(action, *counts):
    return f"{_AGES}%timeline: {{ at 1: {action} }}", {f"N[{n}]": count for n, count in enumerate(counts, 1)}


KNOWN = {
    "each age group moves up once": _ages("move N[n] P(a{=n / +=1})", 0, 10, 20, 70),
    "newcomers are not moved on": _ages("move 25 P(a{=n / +=1})", 0, 10, 25, 65),
    "groups move round a cycle": _ages("move inf P(a{=n / =(n [mod] 4 + 1)})", 40, 10, 20, 30),
    "amounts come from the state before": _ages("add |P()| / 10 P(a{=n})", 20, 30, 40, 50),
    "the earlier instance chooses first": _ages("move 6 P(a{=1 / =n})", 6, 24, 30, 40),
    "a family is assigned at once": (
        "%agent: P(a: 1..2)\n%set: g {x y}\n%var: w[u in g] 1\n%obs: X w[x]\n%obs: Y w[y]\n"
        "%timeline: { at 1: w = w[x] + w[y]\n at 2: w *= w[x] + w[y] }",
        {"X": 8, "Y": 8},
    ),
    "the last hourly firing is at the end": (
        _COUNT + "%timeline: { every 1/24 to 7: add 1 A() }",
        {"N": 168},
    ),
    "a period is not rounded": (
        _COUNT + "%timeline: { every [pi] / 300 to 3 * [pi]: add 1 A() }",
        {"N": 900},
    ),
    "an hourly firing keeps its place at a shared time": (
        _COUNT + "%var: k 0\n%obs: K k\n%timeline: { every 1/24 to 7: add 1 A()\n at 5: k = N }",
        {"K": 120},
    ),
    "a comparison with NaN is false": (
        _COUNT + "%var: k 0\n%obs: K k\n%var: q N / N\n"
        "%timeline: { when q > 0.2: k = k + 1\n when q <= 0.5: k = k + 2\n"
        "when [not] (q < 1): k = k + 4\n at 1: k = k + 8 * (q >= 0) + 16 * (q == 1) + if(q < 2, 32, 64) }",
        {"K": 68},
    ),
    "a condition is NaN until it holds": (
        _COUNT + "%var: k 0\n%obs: K k\n%timeline: { when N / N > 0.2: k = N\n at 2: add 3 A() }",
        {"K": 3},
    ),
    "a window of no length does nothing": (
        _COUNT + "%var: d 0.1\n%var: k 1\n%obs: K k\n%timeline: { from 0.3 to 3 * d: k = 5 }",
        {"K": 1},
    ),
}
