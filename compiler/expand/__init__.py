"""From the rule model to the reaction network, and on to its large-population limit."""

from epika.compiler.analysis.dependence import is_idempotent
from epika.compiler.expand.build import build_network
from epika.compiler.expand.endless import check_loops
from epika.compiler.expand.mean_field import MeanField, mean_field_of
from epika.compiler.expand.refusals import check_delays, check_entries

__all__ = [
    "MeanField",
    "build_network",
    "check_delays",
    "check_entries",
    "check_loops",
    "is_idempotent",
    "mean_field_of",
]
