"""The formats that a model can be written in for other tools. A writer is imported only when it is used."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass

from epika.compiler.compiled import Compiled
from epika.dsl.diagnostics import Code, Diagnostic, error


@dataclass(frozen=True)
class Format:
    """An export format. Its package has a function `export(compiled, scenario, until)`."""

    package: str
    extensions: tuple[str, ...]
    lacks: str
    """The message that refuses a construct which needs individuals. The construct goes in the braces."""

    def export(
        self, compiled: Compiled, scenario: str | None, until: float
    ) -> tuple[str, tuple[Diagnostic, ...]]:
        """Returns the file's text and the warnings. Refuses dynamics that the format cannot express."""
        for what, span in compiled.model.uncounted[:1]:
            hint = "only Epika's own agents method can run this model"
            raise error(Code.UNSUPPORTED, self.lacks.format(what), span, hint)
        return importlib.import_module(self.package).export(compiled, scenario, until)


FORMATS: Mapping[str, Format] = {
    "kappa": Format(
        "epika.backends.exports.kappa",
        ("ka",),
        "Kappa cannot express {}: it has only rules with rates, and bonds to one partner",
    ),
    "sbml": Format(
        "epika.backends.exports.sbml",
        ("xml", "sbml"),
        "SBML cannot express {}: it holds equations for counts, and no individuals",
    ),
    "python": Format(
        "epika.backends.exports.python",
        ("py",),
        "a Python export cannot express {}: it holds equations for counts, and no individuals",
    ),
}
