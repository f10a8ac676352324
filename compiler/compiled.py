"""A rule model, with the later stages made when a method first asks for them."""

from dataclasses import dataclass
from functools import cached_property

from epika.compiler.expand import build_network, mean_field_of
from epika.compiler.expand.mean_field import MeanField
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.network import Network
from epika.dsl.diagnostics import Code, error


@dataclass(frozen=True, eq=False)
class Compiled:
    model: RuleModel

    @cached_property
    def network(self) -> Network:
        for what, span in self.model.individual[:1]:
            message = f"counts cannot hold {what}, so this line needs individuals"
            raise error(Code.UNSUPPORTED, message, span, "use --method agents")
        return build_network(self.model)

    @cached_property
    def mean_field(self) -> MeanField:
        return mean_field_of(self.network)
