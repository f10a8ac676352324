"""Runs an SBML export in libRoadRunner and in COPASI, and compares it with the `ode` method."""

import basico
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


def in_roadrunner(text, times, names, made=None):
    known = ids(text)
    rows = (made or runner(text)).simulate(times=list(times), selections=[known[name] for name in names])
    return np.array(rows).T


def in_copasi(text, times, names):
    """The times must be evenly spaced."""
    known, model = ids(text), basico.load_model_from_string(text)
    try:
        copasi = model.getModel()
        entities = {each.getSBMLId(): each for each in (*copasi.getMetabolites(), *copasi.getModelValues())}
        columns = [entities[known[name]].getValueReference().getCN().getString() for name in names]
        options = {"duration": times[-1], "intervals": len(times) - 1, "automatic": False, "r_tol": 1e-9}
        return basico.run_time_course_with_output(columns, model=model, **options).to_numpy().T
    finally:
        basico.remove_datamodel(model)


ENGINES = (in_roadrunner, in_copasi)


def assert_follows(text, result, engines=ENGINES, without=()):
    """Every observable, to 1e-4 of its peak."""
    names = [name for name in result.observables if name not in without]
    for engine in engines:
        for name, values in zip(names, engine(text, result.time.tolist(), names), strict=True):
            allowed = 1e-4 * np.nanmax(np.abs(result[name])) + 1e-9
            np.testing.assert_allclose(values, result[name], rtol=0, atol=allowed, err_msg=f"{name} {engine}")
