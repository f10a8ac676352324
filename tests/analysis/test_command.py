import json
import pickle
import subprocess
import sys

from analysis.outbreaks import INFECTION, SIR, analyze
from pytest import approx

import epika
from epika._cli.main import main


def strict(text):
    def refuse(word):
        raise ValueError(word)

    return json.loads(text, parse_constant=refuse)


def test_json(capfd):
    assert main(["analyze", "sir", "--json", "--set", "I0=2", "--critical", "gamma"]) == 0
    found = strict(capfd.readouterr().out)
    assert found["R0_formula"] == "beta/gamma"
    keys = "R0", "growth_rate", "doubling_time", "extinction_probability", "critical"
    assert [found[key] for key in keys] == approx([3, 0.2, 3.4657359, 1 / 9, 0.3])


def test_what_is_not_finite_is_null(capfd):
    assert main(["analyze", "sir", "--json", "--sweep", "gamma=0,0.6", "--critical", "I0"]) == 0
    found = strict(capfd.readouterr().out)
    assert found["R0"] == [None, approx(0.5)]
    assert (found["doubling_time"][1], found["critical"]) == (None, [None, None])


def test_a_sweep_prints_a_row_for_each_point(capfd):
    assert main(["analyze", "sir", "--sweep", "beta=0.2:0.4:2"]) == 0
    rows = [line.split()[:2] for line in capfd.readouterr().out.splitlines()[-2:]]
    assert rows == [["0.2", "2"], ["0.4", "4"]]


def test_a_notebook_shows_names_as_text():
    found = pickle.loads(pickle.dumps(analyze(SIR + INFECTION + "'<b>' P(x{i/r}) @ gamma")))
    assert "&lt;b&gt;" in found._repr_html_()


def test_it_needs_no_numba():
    code = "import sys, epika; epika.load('sir').analyze(); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_formula_with_a_variable_called_r0_and_a_difference():
    text = """%agent: P(x{s i}) %var: R0 2 %var: N 1000 %infected: P(x{i})
    P(x{s/i}), P(x{i}) @ R0 / N
    P(x{i})- @ 1
    %init: N - 20 P() %init: 20 P(x{i})"""
    assert "The reproduction number is R0*(N - 20)/N" in repr(epika.parse(text).analyze())
