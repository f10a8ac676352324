"""Prints `add`, `remove`, `move` and `$APPLY` as Kappa's effects.

Effects run one after another, and each takes one ground pattern. Where that would change the result, an extra
site `drawn` marks the agents that may be drawn, have been drawn, or have been acted on.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

from epika.backends.exports.kappa.agents import bond_tests, ends, tested
from epika.backends.exports.kappa.model import KappaModel
from epika.backends.exports.kappa.random import Uniform
from epika.compiler.ir.event_program import Transfers
from epika.compiler.ir.expr import ZERO, Apply, Expr, Var, apply, fold
from epika.compiler.ir.links import Link
from epika.compiler.ir.model import Events
from epika.compiler.ir.patterns import Change, Count, Embeddings, Part, Pattern, Rewrite, Species, Test
from epika.compiler.ir.timeline import Transfer
from epika.compiler.lower.start import agent_count
from epika.dsl.diagnostics import Code, Span, error

_MARKS = ("no", "maybe", "yes", "done")
_NO, _MAYBE, _YES, _DONE = range(len(_MARKS))
_GIVE_WHOLE = ("floor", "ceil", "trunc", "lt", "le", "eq", "not", "and", "or")
_KEEP_WHOLE = ("add", "sub", "mul", "neg", "abs", "min", "max", "mod", "if")


class TransferWriter:
    def __init__(self, kappa: KappaModel) -> None:
        self._kappa = kappa
        self._mark_sites: dict[int, int] = {}

    @cached_property
    def _uniform(self) -> Uniform:
        return Uniform(self._kappa)

    def effects(self, transfers: Transfers) -> list[str]:
        """Prints the instances of one action so that each sees the state from before the action."""
        kappa, given = self._kappa, zip(transfers.instances, transfers.amounts, strict=True)
        instances = [replace(each, amount=amount) for each, amount in given]
        if instances[0].rewrite.splits:
            message = "Kappa has no action that picks among outcomes"
            raise error(Code.UNSUPPORTED, message, instances[0].span, "write one move for each outcome")
        # KaSim evaluates a token's amount anew for each application, and an amount only when its turn comes.
        amounts = [amount for each in instances for _, amount in each.rewrite.tokens]
        amounts += (each.amount for each in instances[1:])
        saved: dict[Expr, Var] = {
            amount: kappa.add_variable(f"line {instances[0].span.line} amount", ZERO)
            for amount in dict.fromkeys(amounts)
            if not kappa.is_parametric(amount)
        }
        effects = [kappa.update(variable, kappa.resolve(amount)) for amount, variable in saved.items()]
        rewrites, draws = [], []
        for each in instances:
            tokens = tuple((name, saved.get(amount, amount)) for name, amount in each.rewrite.tokens)
            rewrites.append(replace(each.rewrite, tokens=tokens))
            whole = fold(each.amount, self._is_whole, children=kappa.start.operands)
            amount = self._amount(each, saved.get(each.amount, each.amount), whole)
            draws.append(([] if whole else self._uniform.draw, amount))
        if all(each.distinct for each in instances) and self._may_free_a_match(rewrites):
            return effects + self._all_at_once(rewrites, draws, instances[0].span)
        cases = [self._cases(each, instances[0].span) for each in rewrites]
        interfering = any(
            _leaves_a_match(kappa.model.links, case, (later.rewrite for later in instances[number + 1 :]))
            for number, own in enumerate(cases)
            for case in own
        )
        for each, own, (rounding, amount) in zip(instances, cases, draws, strict=True):
            effects += rounding + self._instance(each, amount, own, _DONE if interfering else _NO)
        for kind in self._mark_sites if interfering else ():
            effects.append(self._remark(_any_agent(kind), _DONE, _NO))
        return effects

    def _instance(self, action: Transfer, amount: Expr, cases: list[Rewrite], after: int) -> list[str]:
        """Prints one instance, which leaves the mark `after` on the agents that it acts on."""
        rewrite = action.rewrite
        again = any(_leaves_a_match(self._kappa.model.links, case, [rewrite]) for case in cases)
        if len(cases) < 2 and not (again and (action.distinct or after == _DONE)):
            if after == _DONE:
                cases = [self._marked(case, _NO, after, len(rewrite.parts)) for case in cases]
            return [self._effect(amount, case) for case in cases if case != Rewrite()]
        if len(rewrite.parts) > 1 or (again and not action.distinct):
            message = "Kappa cannot draw this action's agents from several states at once"
            hint = "write one action for each value, write out the partners of [_], or act on one agent"
            raise error(Code.UNSUPPORTED, message, action.span, hint)
        if self._may_free_a_match([rewrite]):
            message = "Kappa must draw this action's agents all at once, but acting on one may free another"
            raise error(Code.UNSUPPORTED, message, action.span, "write one action for each state and bond")
        drawing = self._draw(rewrite, amount, _YES, action.span)
        return [*drawing, *(self._remark(case, _YES, after) for case in cases)]

    def _draw(self, rewrite: Rewrite, amount: Expr, mark: int, span: Span) -> list[str]:
        """Marks every match, gives `mark` to some of the marked agents, and unmarks the rest."""
        pattern = rewrite.parts[0].pattern
        anyone, matches = (
            _any_agent(pattern.agent_type),
            Rewrite((Part(pattern),), edges=tested(rewrite.edges)),
        )
        return [
            *(self._remark(case, _NO, _MAYBE) for case in self._cases(matches, span)),
            self._effect(amount, self._marked(anyone, _MAYBE, mark)),
            self._remark(anyone, _MAYBE, _NO),
        ]

    def _all_at_once(
        self, rewrites: Sequence[Rewrite], draws: Sequence[tuple[list[str], Expr]], span: Span
    ) -> list[str]:
        """Draws the agents of every instance, and then acts on them, whether or not they are still bound."""
        drawing: list[str] = []
        acting: list[str] = []
        for number, (rewrite, (rounding, amount)) in enumerate(zip(rewrites, draws, strict=True)):
            [part], mark = rewrite.parts, _DONE + number if number else _YES
            drawing += rounding + self._draw(rewrite, amount, mark, span)
            bound = self._bound_sites(part.pattern)
            pattern = part.pattern._replace(tests=tuple(t for t in part.pattern.tests if t not in bound))
            cases = self._cases(replace(rewrite, parts=(part._replace(pattern=pattern),)), span)
            # An agent that loses a partner before its turn must still find its case ahead.
            cases.sort(key=lambda case: -len(self._bound_sites(case.parts[0].pattern)))
            acting += (self._remark(case, mark, _NO) for case in cases)
        return drawing + acting

    def _bound_sites(self, pattern: Pattern) -> list[Test]:
        return [test for test in bond_tests(self._kappa.model.agent_types, pattern) if test.low]

    def _cases(self, rewrite: Rewrite, span: Span) -> list[Rewrite]:
        """Splits a rewrite. A case may match partners of its agents too, which come after them."""
        return self._kappa.grounding.rewrites(rewrite, span, typed=True)

    def _may_free_a_match(self, rewrites: Sequence[Rewrite]) -> bool:
        """Tells whether an action on one agent can break a bond that decides whether another is a match."""
        if any(len(each.parts) != 1 for each in rewrites):
            return False
        partners = self._kappa.agents.partners
        acted_on = {
            each.parts[0].pattern.agent_type for each in rewrites if each.parts[0].removed or each.frees
        }
        return any(
            other.agent_type in acted_on
            for kind, tests in (each.parts[0].pattern for each in rewrites)
            for test in tests
            for _, _, other in partners.get((kind, test.site), {}).values()
        )

    def _amount(self, action: Transfer, amount: Expr, whole: bool) -> Expr:
        """Returns a whole number of applications, which is finite even if the action asks for all agents.

        A fraction is rounded up or down at random, so that the mean is right.
        """
        kappa, parts = self._kappa, action.rewrite.parts
        number = kappa.start.constant(action.amount)
        count = None if number is None else agent_count(number, action.span, creating=not parts)
        if parts and (action.distinct if count is None else math.isinf(count)):
            amount, count = apply("min", amount, Count(parts[0].pattern)), None
        return kappa.rounded(amount, count) if whole else apply("trunc", amount + self._uniform.value)

    def _is_whole(self, node: Expr, args: list[bool]) -> bool:
        """Tells whether an expression is sure to have no fraction, given that of each of its operands."""
        if (number := self._kappa.start.constant(node)) is not None:
            return math.isinf(number) or number.is_integer()
        if isinstance(node, Apply):
            return node.op in _GIVE_WHOLE or (node.op in _KEEP_WHOLE and all(args[node.op == "if" :]))
        return all(args) and isinstance(node, Var | Count | Embeddings | Events)

    def _effect(self, amount: Expr, case: Rewrite) -> str:
        agents, times = self._kappa.agents, self._kappa.printer.atom(self._kappa.resolve(amount))
        if not (case.parts or case.tokens):
            return f"$ADD {times} {agents.mixture(case)}"
        if not (case.created or case.tokens) and all(part.removed for part in case.parts):
            return f"$DEL {times} {agents.mixture(case)}"
        return f"$APPLY {times} {self._kappa.edit(case)}"

    def _mark_site(self, kind: int) -> int:
        if kind not in self._mark_sites:
            self._mark_sites[kind] = self._kappa.agents.add_site(kind, "drawn", _MARKS)
        return self._mark_sites[kind]

    def _marked(self, case: Rewrite, before: int, after: int, count: int = 1) -> Rewrite:
        """Restricts the first `count` agents to one mark, and gives another to them and to new agents."""
        parts, created = [], []
        for (kind, tests), changes, removed, _ in case.parts[:count]:
            site = self._mark_site(kind)
            pattern = Pattern(kind, (*tests, Test(site, before, before)))
            parts.append(Part(pattern, (*changes, Change(site, after)), removed))
        for kind, values in case.created:
            first_stages = (0,) * (self._mark_site(kind) - len(values))
            created.append(Species(kind, (*values, *first_stages, after)))
        return replace(case, parts=(*parts, *case.parts[count:]), created=tuple(created))

    def _remark(self, case: Rewrite, before: int, after: int) -> str:
        """Applies a rewrite of one agent to every match with one mark, and gives them another."""
        marked = self._marked(case, before, after)
        return self._effect(Count(marked.parts[0].pattern), marked)


def _any_agent(kind: int) -> Rewrite:
    return Rewrite((Part(Pattern(kind)),))


def _leaves_a_match(links: Sequence[Link], case: Rewrite, rewrites: Iterable[Rewrite]) -> bool:
    """Tells whether an agent that applying `case` leaves behind could match one of the rewrites."""
    kinds = [*(part.pattern.agent_type for part in case.parts), *(each.agent_type for each in case.created)]
    left = [
        {test.site: test for test in part.pattern.tests}
        | {site: Test(site, value, value) for site, value, *_ in part.changes}
        for part in case.parts
    ]
    left += (
        {site: Test(site, value, value) for site, value in enumerate(each.values)} for each in case.created
    )
    for place, site in case.frees:
        left[place][site] = Test(site, 0, 0)
    for place, end in (each for edge in case.edges for each in ends(links, edge)):
        left[place].pop(end.site, None)
    removed = {place for place, part in enumerate(case.parts) if part.removed}
    return any(
        Pattern(kinds[place], tuple(tests.values())).overlap(part.pattern)
        for rewrite in rewrites
        for part in rewrite.parts
        for place, tests in enumerate(left)
        if place not in removed
    )
