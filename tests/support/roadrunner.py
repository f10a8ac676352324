"""Runs an SBML export in libRoadRunner, and compares it with the `ode` method."""

import libsbml
import numpy as np
import roadrunner


def read(text):
    """The document, which libsbml's consistency check finds no error in."""
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in found if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    return document


def ids(text):
    """By name. A parameter wins over a species."""
    document = read(text)
    model = document.getModel()
    return {
        each.getName(): each.getId() for each in (*model.getListOfSpecies(), *model.getListOfParameters())
    }


def runner(text):
    made = roadrunner.RoadRunner(text)
    made.integrator.relative_tolerance = 1e-9
    return made


def assert_follows(text, result, made=None, without=()):
    """Every observable, to 1e-4 of its peak."""
    names, known = [name for name in result.observables if name not in without], ids(text)
    made = made or runner(text)
    rows = made.simulate(times=result.time.tolist(), selections=[known[name] for name in names])
    for name, values in zip(names, np.array(rows).T, strict=True):
        allowed = 1e-4 * np.nanmax(np.abs(result[name])) + 1e-9
        np.testing.assert_allclose(values, result[name], rtol=0, atol=allowed, err_msg=name)
