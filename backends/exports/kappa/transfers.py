"""`add`, `remove`, `move` and `$APPLY` as Kappa's effects."""

import math
from collections.abc import Sequence
from dataclasses import replace

from epika.backends.exports.kappa.bonds import bond_tests, ends
from epika.backends.exports.kappa.draft import Draft
from epika.backends.exports.kappa.matches import overlap
from epika.backends.exports.kappa.start import whole
from epika.compiler.analysis.dependence import assignments, variables_in
from epika.compiler.ir.expr import ZERO, Const, Expr, apply
from epika.compiler.ir.links import Link
from epika.compiler.ir.patterns import Change, Count, Part, Pattern, Rewrite, Test
from epika.compiler.ir.timeline import Transfer
from epika.dsl.diagnostics import Code, Span, error

_NO, _MAYBE, _YES = range(3)
_HALF = 0.500000001
"""A little more, so that a half which floating point just misses still rounds upward."""


def rounded(draft: Draft, amount: Expr, value: float | None) -> Expr:
    """KaSim rounds up, and Epika to the nearest. `value` is the rounded amount, if it is known."""
    if value is not None and isinstance(amount, Const):
        return Const(value)
    if value is not None and draft.start.declared(amount) == value:
        return amount
    return apply("trunc", amount + _HALF)


class Transfers:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._assigned = {each.variable for each in assignments(draft.entries)}
        self._marks: dict[int, int] = {}

    def effects(self, action: Transfer) -> list[str]:
        draft, rewrite = self._draft, action.rewrite
        # Token amounts are evaluated once for all applications, but KaSim would do so for each.
        held = {
            amount: draft.variable(f"amount on line {action.span.line}", ZERO)
            for _, amount in rewrite.tokens
            if not draft.is_plain(amount)
        }
        rewrite = replace(
            rewrite, tokens=tuple((name, held.get(each, each)) for name, each in rewrite.tokens)
        )
        return [*(draft.update(held[each], each) for each in held), *self._effects(action, rewrite)]

    def _effects(self, action: Transfer, rewrite: Rewrite) -> list[str]:
        ways, amount = self._ways(rewrite, action.span), self._amount(action)
        again = any(_matches_again(self._draft.model.links, way, rewrite) for way in ways)
        if len(ways) < 2 and not (again and action.distinct):
            return [self._effect(amount, way) for way in ways if way != Rewrite()]
        if len(rewrite.parts) > 1 or (again and not action.distinct):
            message = "Kappa cannot draw this action's agents from several states at once"
            hint = "write one action for each value, or use move or remove on one agent"
            raise error(Code.UNSUPPORTED, message, action.span, hint)
        [part] = rewrite.parts
        if (part.removed or rewrite.frees) and self._tests_own_kind(part.pattern):
            message = "Kappa must draw this action's agents all at once, but acting on one may free another"
            raise error(Code.UNSUPPORTED, message, action.span, "write one action for each state and bond")
        return self._by_marking(amount, part.pattern, ways, action.span)

    def _ways(self, rewrite: Rewrite, span: Span) -> list[Rewrite]:
        if self._draft.grounding.partners.may_coincide(rewrite):
            message = (
                "KaSim cannot act on a pattern in which the partner of a [_] may be one of its other agents"
            )
            raise error(Code.UNSUPPORTED, message, span, "write the partners out, with numbered bonds")
        return self._draft.grounding.rewrites(rewrite, span, typed=True)

    def _tests_own_kind(self, pattern: Pattern) -> bool:
        """Whether it tests a site that can be bound to an agent of the same kind."""
        model = self._draft.model
        pairs = [link.ends for link in model.links if link.ends]
        sites = {
            end.site
            for pair in pairs
            for end in pair
            if pair[0].agent_type == pair[1].agent_type == pattern.agent_type
        }
        return any(test.site in sites for test in bond_tests(model.agent_types, pattern))

    def _amount(self, action: Transfer) -> Expr:
        draft, amount, parts = self._draft, action.amount, action.rewrite.parts
        value = None
        if draft.is_plain(amount) and self._assigned.isdisjoint(variables_in(draft.model, [amount])):
            value = whole(draft.start.value(amount), action.span, not parts)
        if parts and (value is None or math.isinf(value)) and (action.distinct or value is not None):
            return rounded(draft, apply("min", amount, Count(parts[0].pattern)), None)
        return rounded(draft, amount, value)

    def _effect(self, amount: Expr, way: Rewrite) -> str:
        agents, times = self._draft.agents, self._draft.printer.atom(amount)
        if not (way.parts or way.tokens):
            return f"$ADD {times} {agents.mixture(way)}"
        if not (way.created or way.tokens) and all(part.removed for part in way.parts):
            return f"$DEL {times} {agents.mixture(way)}"
        return f"$APPLY {times} {self._draft.rewrite(way)}"

    def _by_marking(self, amount: Expr, pattern: Pattern, ways: list[Rewrite], span: Span) -> list[str]:
        """Marks every match, draws from the marked, changes the drawn and clears the marks."""
        if pattern.agent_type not in self._marks:
            self._marks[pattern.agent_type] = self._draft.agents.add_site(
                pattern.agent_type, "drawn", ["no", "maybe", "yes"]
            )
        site, anyone = self._marks[pattern.agent_type], Rewrite((Part(Pattern(pattern.agent_type)),))

        def marked(way: Rewrite, before: int, after: int, times: Expr | None = None) -> str:
            [part] = way.parts
            tested = Pattern(pattern.agent_type, (*part.pattern.tests, Test(site, before, before)))
            part = Part(tested, (*part.changes, Change(site, after)), part.removed)
            return self._effect(times or Count(tested), replace(way, parts=(part,)))

        pools = self._ways(Rewrite((Part(pattern),)), span)
        return [
            *(marked(each, _NO, _MAYBE) for each in pools),
            marked(anyone, _MAYBE, _YES, amount),
            *(marked(way, _YES, _NO) for way in ways),
            marked(anyone, _MAYBE, _NO),
        ]


def _matches_again(links: Sequence[Link], way: Rewrite, rewrite: Rewrite) -> bool:
    """Whether an agent that one application leaves behind could be picked by the next."""
    kinds = [*(part.pattern.agent_type for part in way.parts), *(each.agent_type for each in way.created)]
    left = [
        {test.site: test for test in part.pattern.tests}
        | {site: Test(site, value, value) for site, value, _ in part.changes}
        for part in way.parts
    ]
    left += (
        {site: Test(site, value, value) for site, value in enumerate(each.values)} for each in way.created
    )
    for place, site in way.frees:
        left[place][site] = Test(site, 0, 0)
    for place, end in (each for edge in way.edges for each in ends(links, edge)):
        left[place].pop(end.site, None)
    removed = {place for place, part in enumerate(way.parts) if part.removed}
    return any(
        overlap(Pattern(kinds[place], tuple(tests.values())), part.pattern)
        for place, tests in enumerate(left)
        for part in rewrite.parts
        if place not in removed
    )
