"""Nearly every test here runs one small model, so that few kernels are compiled."""

import csv
import io
from dataclasses import dataclass

import pytest

import epika
from epika._cli.main import main

DECAY = """\
%agent: A(x{on off})
%var: n 1000
%var: k 0.1
'decay' A(x{on/off}) @ k
%init: n A(x{on})
"""
OBSERVED = DECAY + "%obs: On |A(x{on})|\n%obs: Off |A(x{off})|\n"


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def header(self):
        return next(csv.reader(io.StringIO(self.out)))

    def column(self, name, kind=float):
        return [kind(row[name]) for row in csv.DictReader(io.StringIO(self.out))]


@pytest.fixture
def decay():
    """The text of a model with no observable, in which each of n agents turns off at rate k."""
    return DECAY


@pytest.fixture
def observed():
    return OBSERVED


@pytest.fixture(scope="session")
def model():
    return epika.parse(OBSERVED + "%scenario: halt { at 5: k = 0 }\n%until: 10\n")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, which holds decay.epi."""
    monkeypatch.chdir(tmp_path)
    text = OBSERVED + "%scenario: halt { at 5: k = 0 }\n%until: 10\n"
    (tmp_path / "decay.epi").write_text(text, encoding="utf-8")
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Runs a command line, split at spaces, in this process. `text` is first saved as m.epi."""

    def call(line, *more, text=None):
        if text is not None:
            (folder / "m.epi").write_text(text, encoding="utf-8")
        outcome = Outcome(main([*line.split(), *more]), *capsys.readouterr())
        assert "internal error" not in outcome.err
        return outcome

    return call
