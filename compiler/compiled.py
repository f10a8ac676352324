"""A rule model, with the later stages made when a method first asks for them."""

from dataclasses import dataclass
from functools import cached_property

from epika.compiler.expand import build_network, limit_of
from epika.compiler.expand.limit import Limit
from epika.compiler.model import RuleModel
from epika.compiler.network import Network


@dataclass(frozen=True, eq=False)
class Compiled:
    model: RuleModel

    @cached_property
    def network(self) -> Network:
        return build_network(self.model)

    @cached_property
    def limit(self) -> Limit:
        return limit_of(self.network)
