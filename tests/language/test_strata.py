import pytest
from language.reading import faults, read, rewrites, value

from epika.compiler.front import compile_model, setting_targets
from epika.compiler.ir.expr import Const
from epika.dsl.diagnostics import EpikaError, Source

AGES = """
%set:   age {child adult '65+'}
%agent: P(x{s e i}, a: age)
%table: size[age] {10 20 40}
%table: contacts[age, age] {1 2 3  4 5 6  7 8 (3 * k)}
%var:   k 3
"""


def test_a_rule_stands_for_each_pair_of_members():
    model = read(AGES + "P(x{s/e}, a{=u}), P(x{i}, a{=v}) @ contacts[u, v] / size[v]")
    instances = model.rules[0].instances
    found = {tuple(part.pattern.tests[1].low for part in each.rewrite.parts): each.rate for each in instances}
    assert {pair: value(model, rate) for pair, rate in found.items()} == {
        (u, v): (3 * u + v + 1) / (10, 20, 40)[v] for u in range(3) for v in range(3)
    }
    assert instances[2].bindings == (("u", "child"), ("v", "65+"))
    assert not model.structural


@pytest.mark.parametrize(
    ("rule", "moves"),
    [
        ("P(a{=u}), P(a{=u / child})", [(0, 0), (1, 0), (2, 0)]),
        ("P(a{=u / +=1})", [(0, 1), (1, 2)]),
        ("P(a{child / =v})", [(0, 0), (0, 1), (0, 2)]),
        ("P(a{=u}) -> P(a{=v})", [(u, v) for u in range(3) for v in range(3)]),
    ],
)
def test_moves_between_members(rule, moves):
    parts = [rewrite.parts[-1] for rewrite in rewrites(f"{AGES}{rule} @ 1")]
    starts = [part.pattern.tests[0].low for part in parts]
    ends = [part.changes[0].value if part.changes else part.pattern.tests[0].low for part in parts]
    assert list(zip(starts, ends, strict=True)) == moves


def test_a_name_at_two_sites_takes_the_values_they_share():
    model = read(
        "%agent: A(j: 1..5, g{a b c}) %agent: B(j: 4..9, g{c d a}) A(j{=n}, g{=u}), B(j{=n}, g{=u}) @ 1"
    )
    labels = [[label for _, label in each.bindings] for each in model.rules[0].instances]
    assert labels == [["4", "a"], ["4", "c"], ["5", "a"], ["5", "c"]]


def test_indexed_observables_find_their_sets():
    model = read(
        AGES + "%obs: share[u] I[u] / size[u] %obs: I[u] |P(x{i}, a{=u})| %obs: m[u, v] contacts[v, u]"
    )
    assert model.observables[:4] == ("share[child]", "share[adult]", "share[65+]", "I[child]")
    assert value(model, "share[adult]", counts={(2, 1): 5, (2, 0): 1, (0, 1): 9}) == 0.25
    assert value(model, "m[child,adult]") == 4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(size[u] for u in age)", 70),
        ("max(size[u] for u in age) - min(size[u] for u in age)", 30),
        ("sum(if(u == v, contacts[u, v], 0) for u in age, v in age)", 15),
        ("sum(if(u != child, size[u], 0) for u in age)", 60),
        ("sum(if(u > adult, size[u], 0) for u in age)", 40),
        ("sum(if('65+' == u, 1, 0) for u in age)", 1),
        ("sum(i * j for i in 1..k for j in 1..i)", 25),
        ("sum(n for n in 1..0)", 0),
        ("contacts['65+', child]", 7),
    ],
)
def test_sums_and_lookups(text, expected):
    assert value(read(f"{AGES}%obs: out {text}"), "out") == expected


def test_members_that_are_numbers_can_be_computed_with():
    text = "%set: dose {0 1 2} %agent: P(d: dose) %table: t[dose] {5 6 7} P(d{=n / =(n + 1)}) @ t[n + 1] * n"
    assert [each.rate for each in read(text).rules[0].instances] == [Const(0), Const(7)]


def test_a_condition_guards_an_index():
    model = read("%obs: f[n in 0..1500] if(n == 0, 1, f[n - 1] + n)")
    assert value(model, "f[1500]") == 1 + 1500 * 1501 / 2


def test_settings_come_before_sizes():
    text = "%var: half 2 %var: K 2 * half %var: g 1 %agent: C(j: 1..K) C(j{=n}) @ g %obs: top |C(j{=(K)})|"
    assert read(text).structural == {"K", "half"}
    model = read(text, settings={"half": 5})
    assert len(model.rules[0].instances) == 10
    assert value(model, "top", counts={(10,): 3, (4,): 1}) == 3
    assert read(text, settings={"K": 0.29 * 100}).structural == {"K"}
    assert model.digest != read(text).digest == read(text, name="other.epi").digest


def test_a_setting_reaches_one_member_or_all():
    text = AGES + "%obs: v[u in age] size[u] %obs: m[u in age, n in 1..2] n"
    model = read(text, settings={"v[adult]": 1, "v": 2, "m['65+', 2]": 9})
    assert [value(model, name) for name in setting_targets(model, "v")] == [2, 1, 2]
    assert setting_targets(model, "m[65+, 2]") == ("m[65+,2]",)
    assert value(model, "m[65+,2]") == 9


@pytest.mark.parametrize(("name", "said"), [("kk", "did you mean 'k'"), ("size[child]", "is a table")])
def test_an_unknown_setting(name, said):
    (fault,) = faults(AGES, settings={name: 1})
    assert fault.code == "E501"
    assert said in str(fault)
    with pytest.raises(EpikaError):
        setting_targets(read(AGES), name)


def test_data_files_lie_beside_their_model_and_enter_its_digest(tmp_path):
    (tmp_path / "regions.csv").write_text("region,size\nnorth,5\nsouth,7\n")
    (tmp_path / "mobility.csv").write_text("date,transit\n2020-03-03,1\n2020-03-05,0.5\n")
    data = """%set: region "regions.csv" %table: size[region] "regions.csv" column "size"
        %series: mobility "mobility.csv" column "transit" linear"""
    sources = [Source("a.epi", "%start: 2020-03-01 %obs: n[r] size[r] %plot: mobility")]
    sources.append(Source("b.epi", data, tmp_path))
    model = compile_model(sources)
    series = model.variables["mobility"].formula
    assert (model.name, value(model, "n[south]")) == ("a", 7)
    assert (series.times, series.values, series.linear) == ((2, 4), (1, 0.5), True)
    (tmp_path / "regions.csv").write_text("region,size\nnorth,5\nsouth,8\n")
    assert compile_model(sources).digest != model.digest
