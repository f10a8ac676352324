"""The warning for a value that is given to an observable."""

from collections.abc import Iterable, Iterator

from epika.compiler.analysis.dependence import reached
from epika.compiler.ir.expr import Var
from epika.compiler.ir.model import Events, Fired, RuleModel, Token
from epika.compiler.ir.patterns import Count
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic


def overwritten(model: RuleModel, names: Iterable[str]) -> Iterator[Diagnostic]:
    """`--set I=100` reads like a starting count. One warning serves all the members of an observable."""
    seen = set()
    for name in (each for each in names if each in model.observables):
        span = model.variables[name].span
        used = reached(model, [Var(name)])
        if span not in seen and any(isinstance(leaf, Count | Token | Fired | Events) for leaf in used):
            seen.add(span)
            message = f"setting the observable '{name}' makes its column a constant, and changes no count"
            yield diagnostic(Code.IDLE, message, span, "to start with another count, set a variable in %init")
