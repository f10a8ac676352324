"""The language server, as an editor uses it: a real client talks to `epika lsp` in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import pytest_asyncio
import pytest_lsp
from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pytest_lsp import ClientServerConfig, LanguageClient, client_capabilities

from epika._cli.main import main
from support.editor import Editor, applied

pytestmark = pytest.mark.asyncio(loop_scope="module")

MODELS = Path(__file__).parents[2] / "models"
SERVER = ClientServerConfig(server_command=[sys.executable, "-m", "epika", "lsp", "--stdio"])
MODEL = """\
%set: age {child adult '65+'}
%agent: P(x{s i r}, a: age) // a person
%token: dose
%var: R0 3
%var: gamma 1/4 // recoveries a day <b>*
%var: beta R0 * gamma
%var: w[u in age] if(u == child, 2, 1)
'infection' P(x{s/i}, a{=u}), P(x{i}) @ w[u] * beta / 100
'recovery' P(x{i}) <-> P(x{r}) @ gamma, 0.01
P(x{s/r}, a{adult}) | 1 dose @ 0.1
%init: 30 P(a{=u})
%init: 1 P(x{i})
%obs: I |P(x{i})|
%obs: 'new cases' fired('infection', last=1) + fired('recovery_op') + |dose|
%outcome: I peak(I)
%outcome: twice 2 * I
%scenario: lockdown { at 10: R0 = 1 }
"""
SIR = "%agent: P(x{s i})\n%var: beta 0.3\n'inf' P(x{s/i}) @ beta\n%init: 9 P()\n"
LOCKDOWN = "%scenario: lockdown { at 10: beta = 0.1 }\n"


def at(word, text=MODEL):
    """Puts the cursor in the text where the sign stands in the word."""
    assert word.replace("‸", "") in text
    return text.replace(word.replace("‸", ""), word, 1)


async def start(client, encodings=None):
    capabilities = client_capabilities("visual-studio-code")
    capabilities.general.position_encodings = encodings
    return await client.initialize_session(types.InitializeParams(capabilities))


@pytest_lsp.fixture(config=SERVER, scope="module", loop_scope="module")
async def client(lsp_client: LanguageClient):
    await start(lsp_client)
    yield
    await lsp_client.shutdown_session()


@pytest_asyncio.fixture(loop_scope="module")
async def editor(client, tmp_path):
    folder = tmp_path / "my modèls #1"
    folder.mkdir()
    yield (editor := Editor(client, folder))
    for uri in list(editor.texts):
        assert await editor.close(uri) == []
    assert [each.message for each in client.messages] == []


def summary(editor, found):
    return [(each.code, editor.marked(each.range)) for each in found]


# ---- Diagnostics


@pytest.mark.parametrize("name", ["m.epi", "m.ka", "untitled:Untitled-1"])
async def test_diagnostics_follow_the_text(editor, name):
    assert await editor.show("", name) == []
    [found] = await editor.show(SIR.replace("@ beta", "@ betta"), name)
    assert (found.code, editor.marked(found.range), found.severity) == ("E201", "betta", 1)
    assert "did you mean 'beta'?" in found.message
    [found] = await editor.show(SIR + "%var: idle 1", name)
    assert (found.code, editor.marked(found.range), found.severity) == ("W201", "idle", 2)
    assert await editor.show(SIR, name) == []


async def test_a_flood_of_warnings_is_cut_short(editor):
    found = await editor.show(SIR + "".join(f"%var: idle{n} 1\n" for n in range(1100)))
    assert len(found) == 1000


async def test_data_files_are_found_beside_the_model_and_read_again(editor):
    text = SIR + '%series: rain "rain.csv"\n%obs: r rain'
    assert [each.code for each in await editor.show(text)] == ["E101"]
    (editor.folder / "rain.csv").write_text("time,rain\n0,1\n1,much\n")
    [found] = await editor.show(text)
    assert editor.marked(found.range) == '"rain.csv"' and "rain.csv, row 3" in found.message
    (editor.folder / "rain.csv").write_text("time,rain\n0,1\n1,2\n")
    assert await editor.show(text) == []


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs /dev/stdin")
async def test_a_model_cannot_read_the_editors_messages(editor):
    assert await editor.show(SIR + '%series: rain "/dev/stdin"') != []
    assert await editor.show(SIR) == []


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("@ gamma,", "@ gama,"),
        ("%var: R0", "%vra: R0"),
        ("P(x{s/r}", "p(x{s/r}"),
        ("a{adult})", "a{adlt})"),
        ("P(x{s/r}", "P(xx{s/r}"),
        ("1 dose", "1 dosee"),
        ("fired('infection'", "fired('infecton'"),
        ("a: age", "a: ages"),
        ("if(u == child, 2, 1)", "iff(u == child, 2, 1)"),
        ("'new cases' + 1", "new_cases + 1"),
        ("[T] + 2", "time + 2"),
    ],
)
async def test_a_quick_fix_restores_the_text(editor, right, wrong):
    text = MODEL + "%obs: more 'new cases' + 1 + [T] + 2\n"
    found = await editor.show(text.replace(right, wrong, 1))
    assert await editor.fixes(found[0]) == [text]


# ---- Positions


@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-32"])
async def test_columns_are_counted_in_the_agreed_units(tmp_path, encoding):
    client = await SERVER.start()
    agreed = (await start(client, encoding and [encoding])).capabilities.position_encoding
    assert agreed == (encoding or "utf-16")
    editor = Editor(client, tmp_path, agreed)
    text = "\ufeff%var: '😷' 1 %var: de\u0301ce\u0300s 2\r\n/* \x0c \u2028 😷 */\r"
    text += "%obs: β '😷' * de\u0301ce\u0300s + \ufeffoops\r\n"
    assert summary(editor, await editor.show(text)) == [("E201", "oops")]
    await editor.show(at("* de\u0301c‸e", text))
    assert [editor.marked(each.range) for each in await editor.references()] == ["de\u0301ce\u0300s"] * 2
    assert await editor.rename("d") == {"m.epi": text.replace("de\u0301ce\u0300s", "d")}
    await client.shutdown_session()
    await client.stop()


# ---- Completion


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("P(‸", "x a"),
        ("P(x{s}, ‸", "a"),
        ("P(x{‸", "s i r"),
        ("P(x{s/‸}) @ 1", "s i r"),
        ("P(x{s}, a{ad‸", "child adult 65+"),
        ("P(x{s / i: 1, ‸", "s i r"),
        ("%obs: n |P(x{!‸", "s i r"),
        ("P(x{s} ? P(x{‸", "s i r"),
        ("%obs: n fired(‸", "infection recovery"),
        ("%obs: n fired('rec‸')", "infection recovery"),
        ("on 'inf‸", "infection recovery"),
        ("%var: n sum(1 for j in ‸", "age"),
        ("%agent: Q(b: ‸", "age"),
        ("%prior: ‸", "R0 gamma beta w"),
        ("P(x{s/i}) | 1 ‸", "dose"),
        ("%links: home\nP() -‸", "home"),
        ("%var: ‸", ""),
        ("// see P(‸", ""),
        ("/* P(‸", ""),
        ('%series: m "b‸', ""),
    ],
)
async def test_completion_offers_just_what_fits(editor, typed, offered):
    await editor.show(MODEL + typed)
    assert list(await editor.complete()) == offered.split()


@pytest.mark.parametrize(
    ("typed", "offered", "absent"),
    [
        ("P(x{s/i}) @ 2 * be‸", "beta exp", "P s dose"),
        ("P(x{s/i}, a{=k}) @ w[‸", "k child", "s P"),
        ("P(x{s/i}) ‸", "after total", "beta"),
        ("P(x{s/i} @ 1\nP(x{s/i}) @ ‸", "beta", "P"),
        ("%obs: n |‸", "P dose", "beta"),
        ("%scenario: b {\n  ‸", "at whenever", "beta P"),
        ("%scenario: b {\n  at 1: ‸", "beta move", "P"),
        ("%outcome: o ‸", "peak twice", "P"),
        ("%v‸", "%var: %agent:", "beta"),
    ],
)
async def test_completion_follows_the_grammar(editor, typed, offered, absent):
    await editor.show(at("%init: 30", MODEL).replace("%init: 30", f"{typed}\n%init: 30"))
    labels = set(await editor.complete())
    assert set(offered.split()) <= labels and labels.isdisjoint(absent.split())


@pytest.mark.parametrize(
    ("typed", "label", "result"),
    [
        ("P(a{‸})", "65+", "P(a{'65+'})"),
        ("%obs: n 'new c‸", "new cases", "%obs: n 'new cases'"),
        ("%obs: n 'ne‸' + 'R0'", "new cases", "%obs: n 'new cases' + 'R0'"),
        ("%obs: n R0-ga‸", "gamma", "%obs: n R0-gamma"),
        ("%ob‸", "%obs:", "%obs:"),
    ],
)
async def test_completion_replaces_what_is_typed(editor, typed, label, result):
    await editor.show(MODEL + typed)
    assert applied(editor.text, [(await editor.complete())[label].text_edit]) == MODEL + result


@pytest.mark.parametrize(
    ("typed", "offered"), [("P(x{‸", "s i r"), ("%scenario: b {‸", ""), ("%var: k 1/‸", ""), ("'‸", "")]
)
async def test_a_list_opens_unasked_only_where_one_of_its_names_must_follow(editor, typed, offered):
    await editor.show(MODEL + typed)
    assert list(await editor.complete(types.CompletionTriggerKind.TriggerCharacter)) == offered.split()


# ---- Hover, definition, references and the outline


@pytest.mark.parametrize(
    ("where", "shown"),
    [
        ("* be‸ta", ["%var: beta R0 * gamma", "beta = 0.75"]),
        ("@ gamma‸", ["gamma = 0.25", r"recoveries a day \<b\>\*"]),
        ("@ ‸w[", ["w[child] = 2", "w['65+'] = 1"]),
        ("%obs: ‸I", ["observable", "depends on the state"]),
        ("x{s/‸i}", ["state of site x of agent P"]),
        ("1 ‸P(", ["a person"]),
    ],
)
async def test_hover_on_a_name(editor, where, shown):
    await editor.show(at(where))
    text = await editor.hover()
    assert [each for each in shown if each not in text] == []


@pytest.mark.parametrize(("where", "label"), [("‸'infection' P", "'infection':"), ("dose ‸@", "line 10:")])
async def test_hover_on_a_rule_gives_the_reactions_that_show_prints(editor, capsys, where, label):
    (editor.folder / "m.epi").write_text(MODEL)
    main(["show", str(editor.folder / "m.epi")])
    expected = [line for line in capsys.readouterr().out.splitlines() if line.startswith(label)]
    await editor.show(at(where))
    assert expected and [line for line in (await editor.hover()).splitlines() if "  at  " in line] == expected


async def test_hover_shows_no_stale_value(editor):
    await editor.show(MODEL)
    await editor.show(at("* be‸ta").replace("R0 3", "R0 4 +"))
    assert "beta =" not in await editor.hover()
    await editor.show(at("a per‸son"))
    assert await editor.hover() is None


async def test_definition_and_references(editor):
    await editor.show(at("@ gam‸ma"))
    assert (await editor.definition()).range == types.Range(types.Position(4, 6), types.Position(4, 11))
    assert [each.range.start.line for each in await editor.references()] == [4, 5, 8]
    assert [each.range.start.line for each in await editor.references(declaration=False)] == [5, 8]
    await editor.show(at("2 * ‸I"))
    assert [each.range.start.line for each in await editor.references()] == [14, 15]


async def test_the_outline(editor):
    await editor.show(MODEL + "%var: half (")
    found = {(each.detail.split(":")[0], each.name): each for each in await editor.outline()}
    assert [name for _, name in found] == [
        *("age", "P", "dose", "R0", "gamma", "beta", "w", "infection", "recovery", "I", "new cases"),
        *("I", "twice", "lockdown", "half"),
    ]
    assert [state.name for state in found["agent", "P"].children[0].children] == ["s", "i", "r"]
    assert editor.marked(found["variable", "R0"].range) == "%var: R0 3"


# ---- Rename


@pytest.mark.parametrize(
    ("where", "new", "changes"),
    [
        ("%var: ‸R0", "R", {"R0": "R"}),
        ("%var: ‸R0", "basic number", {"R0": "'basic number'"}),
        ("%var: ‸R0", "'do'", {"R0": "'do'"}),
        ("'new‸ cases'", "cases", {"new cases": "cases"}),
        ("‸P(x{s i", "Person", {"P(": "Person("}),
        ("P(‸x{i})", "disease", {"x{": "disease{"}),
        ("{s/‸r}", "immune", {" r}": " immune}", "{r}": "{immune}", "/r}": "/immune}"}),
        ("recov‸ery_op", "getting well", {"'recovery": "'getting well"}),
        ("a: a‸ge", "group", {" age": " group"}),
        ("== chi‸ld", "0-17", {"child": "'0-17'"}),
        ("|do‸se|", "jab", {"dose": "jab"}),
        ("lock‸down", "stay_home", {"lockdown": "stay_home"}),
        ("%obs: ‸I", "ill", {"%obs: I": "%obs: ill", "peak(I)": "peak(ill)"}),
    ],
)
async def test_rename(editor, where, new, changes):
    await editor.show(at(where))
    expected = MODEL
    for old, text in changes.items():
        expected = expected.replace(old, text)
    assert await editor.prepare_rename()
    assert await editor.rename(new) == {"m.epi": expected}
    assert await editor.show(expected) == []


@pytest.mark.parametrize(
    ("where", "new", "reason"),
    [
        ("%var: ‸R0", "gamma", "exists already, on line 5"),
        ("%var: ‸R0", "I", "observable 'I' exists"),
        ("x{‸s i", "r", "state 'r' exists"),
        ("%var: ‸beta", "u", "cannot be renamed"),
        ("'‸infection'", "recovery_op", "given twice"),
        ("lock‸down", "baseline", "means no scenario"),
        *(("%var: ‸R0", name, "a name cannot") for name in ("", " ", "it's", "a\nb", "v[1]")),
    ],
)
async def test_rename_refuses(editor, where, new, reason):
    await editor.show(at(where))
    with pytest.raises(JsonRpcException, match=reason):
        await editor.rename(new)


async def test_rename_refuses_a_silent_change_of_meaning(editor):
    await editor.show(SIR + "%start: 2020-01-01 %var: ‸k 2 %timeline: { every year: beta *= k }")
    with pytest.raises(JsonRpcException, match="another meaning"):
        await editor.rename("year")
    (editor.folder / "counts.csv").write_text("time,cases,deaths\n1,5,0\n2,9,1\n")
    await editor.show('%var: k 1 %data: ‸cases "counts.csv" ~ poisson(k)')
    with pytest.raises(JsonRpcException, match="other columns"):
        await editor.rename("deaths")


async def test_rename_refuses_what_it_cannot_reach(editor):
    await editor.show(at("P(x{s/r}, ‸a{adult}) |").replace("a{adult}) |", "a{adult}) ?") + "%var: a 1")
    with pytest.raises(JsonRpcException, match="first correct the error on line 10"):
        await editor.prepare_rename()
    (editor.folder / "York.csv").write_text("name\nYork\nHull\n")
    await editor.show('%set: town "York.csv" %obs: w[u in town] u == Yo‸rk')
    with pytest.raises(JsonRpcException, match=r'comes from "York\.csv"'):
        await editor.prepare_rename()
    await editor.show(at("‸%var"))
    assert await editor.prepare_rename() is None


async def test_rename_in_a_kappa_file_that_declares_no_agent(editor):
    text = "A(b[./1], x{u/p}), B(c[./1]) @ 1\n%init: 5 A(), B()\n%obs: 'n' |A(b[c.B], x{p})|"
    await editor.show(at("c.‸B", text), "m.ka")
    assert await editor.rename("Host") == {"m.ka": text.replace("B", "Host")}


# ---- Models of several files


def save(editor, **texts):
    for name, text in texts.items():
        (editor.folder / f"{name}.epi").write_bytes(text.encode())


async def test_a_scenario_file_joins_the_model_that_it_needs(editor):
    save(editor, a_flu=SIR.replace("beta", "b"), sir=SIR)
    assert await editor.show(at("be‸ta", LOCKDOWN), "lockdown.epi") == []
    assert (await editor.definition()).uri == editor.uri("sir.epi")
    assert "beta = 0.3" in await editor.hover()


async def test_an_unsaved_buffer_takes_the_place_of_its_file(editor):
    save(editor, sir=SIR)
    await editor.show(LOCKDOWN, "lockdown.epi")
    await editor.show(SIR.replace("beta", "b"), "sir.epi")
    assert [each.code for each in editor.client.diagnostics[editor.uri("lockdown.epi")]] == ["E201"]
    await editor.close("sir.epi")
    assert list(editor.client.diagnostics[editor.uri("lockdown.epi")]) == []


async def test_variants_in_one_folder_stay_apart(editor):
    save(editor, other=SIR, unrelated="%agent: Q() %var: k 1 Q()+ @ k")
    assert summary(editor, await editor.show(SIR + "%obs: n k")) == [("E201", "k")]
    await editor.show(at("be‸ta", SIR))
    assert list(await editor.rename("b")) == ["m.epi"]


@pytest.mark.parametrize("opened", range(4))
async def test_each_part_of_a_model_finds_the_others(editor, opened):
    parts = dict(zip(("agents", "rates", "rules", "start"), SIR.splitlines(), strict=True))
    save(editor, **parts)
    name = list(parts)[opened]
    assert await editor.show(parts[name], f"{name}.epi") == []


async def test_rename_reaches_every_file_that_shares_the_name(editor):
    rules = SIR.replace("%var: beta 0.3\n", "")
    files = {
        "sir": rules,
        "low": "%var: beta 0.1",
        "high": "\ufeff//\r\n%var: beta 1",
        "a": LOCKDOWN,
        "b": LOCKDOWN,
    }
    save(editor, **files)
    await editor.show(at("be‸ta", rules), "sir.epi")
    expected = {f"{name}.epi": text.replace("beta", "b").lstrip("\ufeff") for name, text in files.items()}
    assert await editor.rename("b") == expected


async def test_a_comment_names_the_other_files(editor):
    (editor.folder / "base").mkdir()
    save(editor, near=SIR, **{"base/far away": SIR.replace("0.3", "0.7")})
    assert await editor.show('// epika: with "base/far away.epi"\n' + at("be‸ta", LOCKDOWN)) == []
    assert "beta = 0.7" in await editor.hover()
    assert await editor.show("// epika: with sir\n" + at("be‸ta", LOCKDOWN)) == []
    with pytest.raises(JsonRpcException, match="bundled model"):
        await editor.rename("b")
    assert summary(editor, await editor.show("// epika: with near.epi gone.epi\n" + LOCKDOWN)) == [
        ("E101", "gone.epi")
    ]


async def test_an_error_in_a_file_that_is_not_open_is_shown(editor):
    save(editor, sir=SIR + "Q() @ 1")
    [found] = await editor.show(LOCKDOWN)
    assert found.message.startswith("in sir.epi, line 5: there is no agent 'Q'")


# ---- The process


async def test_numba_is_never_loaded(tmp_path):
    command = [sys.executable, "-X", "importtime", *SERVER.server_command[1:]]
    (log := tmp_path / "imports").touch()
    script = (
        "import os, sys; os.dup2(os.open(sys.argv[1], os.O_WRONLY), 2); os.execv(sys.argv[2], sys.argv[2:])"
    )
    client = await ClientServerConfig(
        server_command=[sys.executable, "-c", script, str(log), *command]
    ).start()
    await client.initialize_session(types.InitializeParams(types.ClientCapabilities()))
    editor = Editor(client, MODELS)
    for name, where in (("covid-ibm.epi", "'infec‸tion'"), ("seir-age.epi", "‸@"), ("sir-tt.epi", "‸@")):
        await editor.show(at(where, (MODELS / name).read_text(encoding="utf-8")), name)
        assert "reactions" in await editor.hover() and "```" not in await editor.hover()
        assert await editor.complete() and await editor.outline()
    await client.shutdown_session()
    await client.stop()
    imported = log.read_text()
    assert "epika._lsp.hover" in imported and "numba" not in imported and "Traceback" not in imported


async def test_it_ends_quietly_when_the_editor_goes_away():
    done = subprocess.run(SERVER.server_command, input=b"", capture_output=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"")


async def test_a_missing_extra_is_explained(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygls", None)
    assert main(["lsp"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and "needs the package pygls" in err and 'pip install ".[lsp]"' in err
