"""`epika export` and `Model.export`, whatever the format."""

import pytest

import epika
from epika._cli.main import main

TEXT = """\
%agent: A(x{on off})
%var: k 0.1
%var: days 10
'decay' A(x{on/off}) @ k
%init: 1000 A()
%obs: On |A(x{on})|
%start: 2020-03-01
%until: days
%scenario: halt { at 5: k = 0 }
"""


@pytest.fixture
def export(tmp_path, monkeypatch, capsys):
    """Gives the status, standard output and standard error of a command line, run beside m.epi."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.epi").write_text(TEXT)
    return lambda line: (main(["export", *line.split()]), *capsys.readouterr())


@pytest.mark.parametrize(
    ("format", "file"), [("kappa", "m.ka"), ("sbml", "m.xml"), ("sbml", "m.SBML"), ("python", "m.py")]
)
def test_every_way_gives_the_same_text(export, tmp_path, format, file):
    options = "--set k=1/4 --scenario halt --until 2020-03-21"
    text = epika.load("m.epi").export(format, params={"k": 0.25}, scenario="halt", until=20)
    assert export(f"m.epi --to {format} {options}") == (0, text, "")
    assert export(f"m.epi --to {format} {options} -o -") == (0, text, "")
    assert export(f"m.epi -o {file} {options}") == (0, "", "")
    assert (tmp_path / file).read_text(encoding="utf-8") == text
    assert text != epika.load("m.epi").export(format, params={"k": 0.25}, until=20)


def test_the_end_follows_the_values_set():
    model = epika.parse(TEXT)
    assert "time 0 to 30." in model.export("sbml", params={"days": 30})
    assert "time 0 to 10." in model.export("sbml")


def test_warnings_go_to_standard_error(export, tmp_path):
    (tmp_path / "more.epi").write_text("%obs: new fired('decay', last=1)\n")
    status, out, err = export("m.epi more.epi --to sbml")
    assert (status, out[:5]) == (0, "<?xml")
    assert "'new' is left out" in err
    assert "more.epi:1" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("m.epi", "add --to"),
        ("m.epi -o m.txt", "add --to"),
        ("m.epi --to smbl", "did you mean 'sbml'"),
        ("m.epi --to sbml --scenario hall", "did you mean 'halt'"),
        ("m.epi --to sbml --scenario halt --scenario baseline", "one scenario"),
        ("m.epi --to sbml --set day=1", "did you mean 'days'"),
        ("m.epi --to sbml --until -1", "0 or later"),
        ("m.epi --to sbml -o m.epi", "the model's own files"),
        ("m.epi -o nowhere/m.xml", "no folder"),
    ],
)
def test_bad_calls(export, line, cause):
    status, out, err = export(line)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(
    "options", [{"format": None}, {"scenario": ["halt"]}, {"params": [1]}, {"until": "x"}]
)
def test_bad_arguments(options):
    with pytest.raises(epika.EpikaError, match="E501"):
        epika.parse(TEXT).export(**{"format": "sbml", **options})


def test_a_refusal_leaves_the_old_file(export, tmp_path):
    (tmp_path / "more.epi").write_text("A(x{on/off}), A(x{on/off}) @ inf\n")
    (tmp_path / "m.xml").write_text("old")
    status, _, err = export("m.epi more.epi -o m.xml")
    assert (status, (tmp_path / "m.xml").read_text()) == (1, "old")
    assert "more.epi:1" in err
