"""A rule-based language for epidemic models: write the rules once, run them by any method.

>>> import epika
>>> result = epika.load("sir").run("ssa", runs=100, seed=1)
>>> result["I"].max(axis=-1).mean()  # doctest: +SKIP
"""

import functools
import importlib
import os
import sys
import types
import typing

if not os.path.isdir(os.path.join(__path__[0], "dsl")):  # in a checkout, dsl/ is beside this folder
    __path__.append(os.path.dirname(__path__[0]))

from epika._version import VERSION as __version__
from epika.dsl.diagnostics import Diagnostic, EpikaError, EpikaWarning

if typing.TYPE_CHECKING:
    from epika._analysis import Analysis
    from epika._events import Events
    from epika._fit.fit import Fit
    from epika._fit.likelihood import Likelihood
    from epika._model import Model, load, parse
    from epika._outcomes import Comparison, Outcomes
    from epika._result import Result
    from epika._simulation import Simulation
    from epika._study.equilibrium import Equilibrium
    from epika._study.optimum import Optimum
    from epika._study.sensitivity import Sensitivity

__all__ = [
    "Analysis",
    "Comparison",
    "Diagnostic",
    "EpikaError",
    "EpikaWarning",
    "Equilibrium",
    "Events",
    "Fit",
    "Likelihood",
    "Model",
    "Optimum",
    "Outcomes",
    "Result",
    "Sensitivity",
    "Simulation",
    "__version__",
    "load",
    "parse",
]

# Every stage is imported through this package, so the public names are loaded lazily, on first use.
_MODULES = {
    "Analysis": "_analysis",
    "Equilibrium": "_study.equilibrium",
    "Events": "_events",
    "Fit": "_fit.fit",
    "Likelihood": "_fit.likelihood",
    "Model": "_model",
    "load": "_model",
    "parse": "_model",
    "Result": "_result",
    "Comparison": "_outcomes",
    "Outcomes": "_outcomes",
    "Optimum": "_study.optimum",
    "Sensitivity": "_study.sensitivity",
    "Simulation": "_simulation",
}


def __getattr__(name: str) -> typing.Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'epika' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"epika.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)


def _moved(module: str, name: str) -> typing.Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(f"epika.{module}"), name)


# The pickles of release 0.1.0 name modules that have since moved. Each gets a stand-in that loads lazily.
for _old, _new in {
    "_running.arguments": "_arguments",
    "_running.builds": "_builds",
    "compiler.display": "compiler.printing",
    **{
        f"compiler.display.{each}": f"compiler.printing.{each}"
        for each in ("equations", "symbolic", "system")
    },
    **{f"compiler.{each}": f"compiler.ir.{each}" for each in ("expr", "model")},
}.items():
    sys.modules[f"epika.{_old}"] = types.ModuleType(f"epika.{_old}")
    vars(sys.modules[f"epika.{_old}"])["__getattr__"] = functools.partial(_moved, _new)
