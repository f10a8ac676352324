"""The formats that a model can be written in for other tools. A writer is imported only when it is used."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass

from epika.compiler.compiled import Compiled
from epika.dsl.diagnostics import Diagnostic


@dataclass(frozen=True)
class Format:
    package: str
    extensions: tuple[str, ...]

    def export(
        self, compiled: Compiled, scenario: str | None, until: float
    ) -> tuple[str, tuple[Diagnostic, ...]]:
        """The file's text and the warnings about it. Refuses dynamics that the format cannot express."""
        return importlib.import_module(self.package).export(compiled, scenario, until)


FORMATS: Mapping[str, Format] = {
    "kappa": Format("epika.backends.kappa", ("ka",)),
    "sbml": Format("epika.backends.sbml", ("xml", "sbml")),
    "python": Format("epika.backends.python", ("py",)),
}
