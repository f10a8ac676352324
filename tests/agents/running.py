"""Running model text by `agents`. Keywords in capitals are observables."""

import warnings

import pytest

import epika

PERSON = "%agent: P(x{s e i r}, q{n y}, k: number)\n%token: T\n"


def parsed(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", epika.EpikaWarning)
        return epika.parse(text)


def run(text, head=PERSON, **options):
    lines = [f"%obs: {name} {options.pop(name)}" for name in list(options) if name[0].isupper()]
    return parsed("\n".join([head + text, *lines])).run("agents", **{"until": 1, "seed": 1} | options)


def path(text, observable, **options):
    """Of one run, as a list."""
    return run(text, X=observable, **options)["X"].ravel().tolist()


def last(text, observable, runs=400, **options):
    """The final value in each run."""
    return run(text, X=observable, runs=runs, **options)["X"][..., -1]


def refusal(text, **options):
    """The first error, which must have a place."""
    with pytest.raises(epika.EpikaError) as caught:
        run(text, X="|P()|", **options)
    assert caught.value.diagnostics[0].line
    return str(caught.value)
