"""A rule model, with the later stages made when a method first asks for them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from epika.compiler.analysis.dependence import is_idempotent
from epika.compiler.expand.build import build_network
from epika.compiler.expand.mean_field import MeanField, mean_field_of
from epika.compiler.ir.event_program import State
from epika.compiler.ir.expr import INFINITY
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.compiler.ir.timeline import Assign, At, Entry
from epika.dsl.diagnostics import Code, error


def input_of(name: str) -> State:
    """Returns the state variable from which an entry of `with_inputs` takes a variable's new value."""
    return State(f"\0{name}")


@dataclass(frozen=True, eq=False)
class Compiled:
    model: RuleModel
    original: "Compiled | None" = None
    """The model from which `with_inputs` made this one, and whose network it shares."""

    @cached_property
    def network(self) -> Network:
        if self.original:
            return replace(self.original.network, model=self.model)
        for what, span in self.model.uncounted[:1]:
            message = f"counts cannot hold {what}, so this line needs individuals"
            raise error(Code.UNSUPPORTED, message, span, self.model.instead_of(what, "use --method agents"))
        return build_network(self.model)

    @cached_property
    def mean_field(self) -> MeanField:
        return mean_field_of(self.network)

    def with_inputs(self, groups: Sequence[Sequence[str]], structural: Collection[str]) -> "Compiled":
        """Adds an entry that assigns each group of variables.

        It is never due, so a simulation must fire it.
        """
        model = self.model
        for name in (name for group in groups for name in group):
            span = model.variables[name].span
            action = Assign(name, "=", input_of(name), span)
            changed = replace(model, entries=(*model.entries, Entry(At(INFINITY), (action,), None, span)))
            tied = any(is_idempotent(model, each) != is_idempotent(changed, each) for each in model.entries)
            if name in structural or tied or model.variables[name].follows is not None:
                why = "shapes the model" if name in structural else "belongs to a repeating %mod"
                message = f"'{name}' {why}, so it cannot be set during a run"
                raise error(Code.UNSUPPORTED, message, span, "give it in params= at the start")
        entries = []
        for group in groups:
            span = model.variables[group[0]].span
            entries.append(
                Entry(At(INFINITY), tuple(Assign(n, "=", input_of(n), span) for n in group), None, span)
            )
        return Compiled(replace(model, entries=(*model.entries, *entries)), self)
