"""Reads the objective and the limits of an optimisation, which are formulas over outcomes and variables."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from epika import _arguments as arguments
from epika.compiler.front import compile_model
from epika.compiler.front.context import canonical_name
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.evaluate import at_start_of_each, compute, constant_values
from epika.compiler.ir.expr import Apply, Expr, Var, leaves
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import Code, EpikaError, Source, error

_NAME = r"(?:'[^']*'|[^\W\d]\w*)(?:\[[^\]]*\])?"
_VALUE = rf"(?:peak|peak_time|final)\({_NAME}\)|{_NAME}"
_TERM = re.compile(rf"(?<![\w.\[])(?:quantile\(\s*({_VALUE})\s*,([^()]*)\)|({_VALUE})(?![\w(]))")


class _Term(NamedTuple):
    """The mean of an outcome or a variable over the draws and runs, or one of its quantiles."""

    name: str
    share: float | None


class Criterion:
    """One formula. An outcome wins over a variable of the same name."""

    def __init__(self, text: object, what: str, model: RuleModel) -> None:
        self.text, self._model = arguments.name(text, what).strip(), model
        self._terms: dict[Expr, _Term] = {}
        try:
            formula = _TERM.sub(self._placeholder, " ".join(self.text.split()))
            lines = [f"%var: v{number} 0" for number in range(len(self._terms))]
            dates = f"%start: {model.start} %time: {model.time_unit or 'days'}" if model.start else ""
            source = Source(what, "\n".join(["%agent: A()", dates, *lines, f"%obs: y ({formula})"]))
            self.formula = compile_model([source]).variables["y"].formula
        except EpikaError as fault:
            cause = fault.diagnostics[0]
            message = re.sub(
                r"'v(\d+)'", lambda found: f"'{self._terms[Var(found[0][1:-1])].name}'", cause.message
            )
            raise error(Code.CALL, f"{what} '{self.text}': {message}", hint=cause.hint) from None
        if not self._terms or any(
            not hasattr(each, "value") and each not in self._terms for each in leaves([self.formula])
        ):
            raise error(Code.CALL, f"{what} '{self.text}' must be a formula of outcomes and variables")

    def _placeholder(self, found: re.Match[str]) -> str:
        written, known = found[1] or found[3], [*self._model.compared, *constant_values(self._model)]
        if written == "inf":
            return written
        name = arguments.choice(
            written if written in known else canonical_name(written), "outcome or variable", known
        )
        share = None if found[2] is None else arguments.number(found[2], "the share in quantile(...)")
        if share is not None and not 0 <= share <= 1:
            raise arguments.wrong("the share in quantile(...)", "from 0 to 1", share)
        placeholder = f"v{len(self._terms)}"
        self._terms[Var(placeholder)] = _Term(name, share)
        return f" {placeholder} "

    def sides(self) -> Iterator[tuple[Expr, Expr]]:
        """Reads the formula as limits, and yields the smaller and the larger side of each."""
        waiting = [self.formula]
        for node in waiting:
            if isinstance(node, Apply) and node.op == "and":
                waiting += node.args
            elif isinstance(node, Apply) and node.op in ("lt", "le"):
                yield node.args[0], node.args[1]
            else:
                hint = 'write, for example, "height <= 5e4"'
                raise error(Code.CALL, f"the limit '{self.text}' must compare with <= or >=", hint=hint)

    def values(self, formula: Expr, outcomes: Mapping[str, Floats], given: Mapping[Expr, Floats]) -> Floats:
        """Evaluates a part of the formula. The arrays have the draws and runs of a candidate in each row."""
        known = {}
        for placeholder, (name, share) in self._terms.items():
            samples = outcomes[name] if name in outcomes else at_start_of_each(self._model, Var(name), given)
            known[placeholder] = statistic(np.atleast_2d(samples), share)
        return np.broadcast_to(compute(formula, known), len(next(iter(outcomes.values()))))


def statistic(samples: Floats, share: float | None = None) -> Floats:
    """Returns the mean or a quantile of each row, leaving out NaN."""
    with warnings.catch_warnings(action="ignore"):
        if share is None:
            return np.nanmean(samples, axis=1)
        between = np.nanquantile(samples, share, axis=1)  # It is NaN beside an infinite value.
        return np.where(np.isnan(between), np.nanquantile(samples, share, axis=1, method="higher"), between)
