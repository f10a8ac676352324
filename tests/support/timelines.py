"""Models with no rules, each with the values that its timeline leaves at time 10."""

_AGES = "%agent: P(a: 1..4)\n%init: 10 * n P(a{=n})\n%obs: N[n] |P(a{=n})|\n"
_COUNT = "%agent: A()\n%obs: N |A()|\n"


def _ages(action, *counts):
    return f"{_AGES}%timeline: {{ at 1: {action} }}", {f"N[{n}]": count for n, count in enumerate(counts, 1)}


def _value(entries, value, head=""):
    return f"{head}%agent: A()\n%var: k 1\n%obs: d 3\n%obs: K k\n%timeline: {{ {entries} }}", {"K": value}


def _arrivals(entries, value):
    """Each arrival fires the rule at once, and there are n of them just before each whole time n."""
    head = "%agent: B()\n'r' B()- @ inf\n%timeline: { for n in 1..10 at n - 0.75: add n B() }\n"
    return _value(entries, value, head + "%var: recent 1 * fired('r', last=2.5)\n" * ("recent" in entries))


_WEEKS = "%time: weeks\n%start: 2024-01-01\n"

KNOWN = {
    "for reaches patterns": (
        _AGES + "%timeline: { for m in 1..3 at m if m != 2: move 5 * m P(a{=m / +=1}) }",
        {"N[1]": 5, "N[2]": 25, "N[3]": 15, "N[4]": 55},
    ),
    "for runs in order": _value("for i in 1..3, j in 1..i at 2: k = 2 * k + j", 139),
    "if is tested at each time": _value("every 1 if k < 20: k *= 2\n at 9 if k < 32: k = 0", 32),
    "a fixed if switches a window": _value("from 1 to 20 if d > 3: k = 0\n from 1 to 20 if d > 2: k *= 2", 2),
    "a break restarts the duration": _value(
        "at 2: d = 0\n at 3: d = 3\n at 6.5: d = 0\n whenever d > 1 for 2.5 after 1: k = k + 1", 2
    ),
    "a window comes again": _value(
        "from -2 to 1.5 every 4: d = 0\n every 1 from 0.75: k = 2 * k + (d < 1)", 1774
    ),
    "windows may touch": _value("from 0.5 to 0.5 + d every d: k *= 3", 3),
    "a ramp comes again": _value("from 1 to 2 every d: k -> 2 * k", 8),
    "a month ends early": _value("every month from 2024-01-31: k = k + round(7 * [T])", 90, _WEEKS),
    "a window comes each month": _value("from 2023-11-10 to 2023-11-13 every month: k *= 5", 5, _WEEKS),
    "firings in the last period": _arrivals("every 2 to 8: k = k + fired('r', last=2)", 37),
    "firings in part of a period": _arrivals("every d: add fired('r', last=1) A(); k = |A()|", 18),
    "firings in several periods": _arrivals("every 1 to 9 if recent > 14: k = k + recent", 1 + 15 + 17),
    "firings so far": _arrivals("at 4 if fired('r', last=9) == fired('r'): k = fired('r', last=2)", 7),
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
