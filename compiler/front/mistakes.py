"""Warnings about a valid rule model that probably does not mean what its author thinks.

`lint` reads only the syntax. These checks need the expanded rules, and use the values at the start.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

from epika.compiler.analysis.dependence import assignments, reached, transfers, variables_in
from epika.compiler.front.declarations import Declarations
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.expr import ONE, TIME, ZERO, Apply, Expr, Var
from epika.compiler.ir.model import OUTCOMES_HINT, Delay, Instance, Rule, RuleModel
from epika.compiler.ir.patterns import Change, Count, Part, Pattern, Rewrite, Test
from epika.compiler.ir.timeline import At, Entry, Every, When, While, Window
from epika.compiler.ir.times import snap_time
from epika.dsl import syntax as s
from epika.dsl.diagnostics import Code, Diagnostic, Span, diagnostic

_RULES_TRIED, _INSTANCES_TRIED, _MATCHES_TRIED = 50, 4, 10_000
"""The checks that compare rules with each other try only so many, so that a large model compiles quickly."""
_MANY_CASES = 100
"""No disease has a reproduction number near this."""
_OUTCOMES = f"{OUTCOMES_HINT} @ inf"


def likely_mistakes(model: RuleModel, declared: Declarations) -> list[Diagnostic]:
    """List the warnings in the order of the text, with at most one of each kind at each place."""
    found = itertools.chain(
        _assignments_in_windows(model),
        _single_firings(model, declared),
        _reversed_windows(model, declared),
        _restarted_clocks(model),
        _undivided_contacts(model),
        _weighted_infinities(model, declared),
        _stray_labels(declared),
    )
    first = {(each.file, each.line, each.column, each.code): each for each in reversed(list(found))}
    return [first[place] for place in sorted(first)]


# ---- Timelines


def _times(model: RuleModel, entry: Entry) -> list[float]:
    return [
        snap_time(evaluate(model, each)) for each in vars(entry.trigger).values() if isinstance(each, Expr)
    ]


def _assignments_in_windows(model: RuleModel) -> Iterator[Diagnostic]:
    """Find each assignment that reads its own variable while a window scales or overrides that variable."""
    windows: dict[str, list[tuple[int, Entry]]] = defaultdict(list)
    for number, entry in enumerate(model.entries):
        for action in assignments([entry]) if isinstance(entry.trigger, Window) else ():
            if action.operator != "->":
                windows[action.variable].append((number, entry))
    times = functools.cache(functools.partial(_times, model))
    for number, entry in enumerate(model.entries):
        for action in assignments([entry]):
            name = action.variable
            if not windows or name not in variables_in(model, [action.value]):
                continue
            lasting = not isinstance(entry.trigger, Window) or action.operator == "->"
            # A lasting assignment also keeps the changes to the variables in its own formula.
            read = sorted(variables_in(model, [Var(name)])) if lasting and action.operator != "*=" else [name]
            for changed, other, window in (
                (each, *found) for each in read for found in windows.get(each, ())
            ):
                together = window.scenario == entry.scenario or None in (window.scenario, entry.scenario)
                scales = any(
                    each.variable == name and each.operator == "*=" for each in assignments([window])
                )
                if window is entry or not together or not (lasting or (scales and action.operator == "=")):
                    continue
                start, end, _ = times(window)
                # At the window's first moment, entries act in the order written.
                start = start if other < number else math.nextafter(start, math.inf)
                if _may_act(model, entry, times(entry), start, end):
                    effect = "the change outlasts the window" if lasting else "it is scaled twice"
                    message = (
                        f"this reads '{changed}' as the window on line {window.span.line} has changed it"
                    )
                    hint = "let the window scale a variable of its own, and multiply by that"
                    yield diagnostic(Code.READS_WINDOW, f"{message}, so {effect}", action.span, hint)
                    break


def _may_act(model: RuleModel, entry: Entry, times: Sequence[float], start: float, end: float) -> bool:
    """Whether an entry may act from `start` until before `end`.

    A condition on time is taken to avoid that.
    """
    match entry.trigger:
        case At() | Window():
            return start <= times[0] < end
        case Every():
            period, first, last = times
            skipped = max((start - first) / period, 0) if period > 0 else math.nan
            following = snap_time(first + period * math.ceil(skipped)) if math.isfinite(skipped) else math.nan
            following += period if following < start else 0
            return following <= last and following < end
        case When(condition=condition) | While(condition=condition):
            return start < end and TIME not in reached(model, [condition])
    return start < end


def _single_firings(model: RuleModel, declared: Declarations) -> Iterator[Diagnostic]:
    """Find each `every` whose end comes before its second firing."""
    written = {entry.span: entry.trigger for node in declared.all(s.Timeline) for entry in node.entries}
    for entry in (each for each in model.entries if isinstance(each.trigger, Every)):
        (period, first, last), trigger = _times(model, entry), written[entry.span]
        every, start, end = (each.span.text if each else "0" for each in trigger.arguments)
        # A variable may switch an entry off on purpose.
        never = last < first and not s.references(trigger)
        if never or first < last < snap_time(first + period):
            message = "this entry never acts, since it ends before its first time"
            if not never:
                message = (
                    "this entry acts only once, since it ends within one period, and its end undoes nothing"
                )
            hint = "'to' is the time after which the entry stops repeating"
            if len(assignments([entry])) == len(entry.actions):
                hint = f"for a change in each period, write 'from {start} to {end} every {every}: ...'"
            yield diagnostic(Code.NO_REPEAT, message, trigger.span, hint)


def _reversed_windows(model: RuleModel, declared: Declarations) -> Iterator[Diagnostic]:
    """Find each window that ends before it starts. A variable may switch one off on purpose."""
    written = {entry.span: entry.trigger for node in declared.all(s.Timeline) for entry in node.entries}
    for entry in (each for each in model.entries if isinstance(each.trigger, Window)):
        (start, end, _), trigger = _times(model, entry), written[entry.span]
        if end < start and not s.references(trigger):
            message = "this window is never in force, since it ends before it starts"
            hint = "'to' takes the time at which the window ends, not its length"
            yield diagnostic(Code.NO_REPEAT, message, trigger.span, hint)


# ---- Clocks


def _has_memory(model: RuleModel, wait: Expr | Delay) -> bool:
    """Whether restarting a wait makes a difference. It makes none to a wait that is exponential or zero."""
    if not isinstance(wait, Delay):
        return True
    values = [evaluate(model, each) for each in wait.arguments]
    if wait.distribution == "erlang":
        return values[0] != 0 and values[1] != 1
    if wait.distribution in ("gamma", "weibull"):
        return values[0] != values[1]
    return any(values) and "exponential" not in (getattr(each, "distribution", "") for each in wait.arguments)


def _restarted_clocks(model: RuleModel) -> Iterator[Diagnostic]:
    """Find each wait that is split by group, by a bound name or by hand, while agents can change group."""
    waits: dict[object, list[tuple[Rule, Instance]]] = defaultdict(list)
    for rule in (each for each in model.rules if each.timing in ("after", "every")):
        for each in rule.instances:
            part = each.rewrite.parts[0]
            effect = (part.pattern.agent_type, part.changes, part.removed, each.rewrite.created)
            waits[rule if len(rule.instances) > 1 else (effect, each.rate)].append((rule, each))
    split = [each for each in waits.values() if len(each) > 1 and _has_memory(model, each[0][1].rate)]
    if not split:
        return
    rules = [rule for rule in model.rules if rule.timing != "start"]
    rewrites = [(each.rewrite, rule.span) for rule in rules for each in rule.instances if each.rate != ZERO]
    rewrites += [(each.rewrite, each.span) for each in transfers(model.entries)]
    changing = ((part, span) for rewrite, span in rewrites for part in rewrite.parts if part.changes)
    movers = {branch: span for part, span in changing for _, branch in part.branches}
    for same in split[:_RULES_TRIED]:
        rule, parts = same[0][0], [each.rewrite.parts[0] for _, each in same]
        agent_type = model.agent_types[parts[0].pattern.agent_type]
        ranges: dict[int, set[Test]] = defaultdict(set)
        for test in (test for part in parts for test in part.pattern.tests):
            ranges[test.site].add(test)
        groups = {site for site in ranges if len(ranges[site]) > 1}
        groups -= {change.site for part in parts for change in part.changes}
        for mover, span in movers.items():
            moved = [change.site for change in mover.changes if change.site in groups]
            if (
                moved
                and mover.pattern.agent_type == parts[0].pattern.agent_type
                and _regroups(mover, ranges, groups)
            ):
                name = agent_type.sites[moved[0]].name
                message = f"the clock of {rule.title} starts again when line {span.line} changes site {name}"
                hint = (
                    f"each value of {name} has its own clock; to keep one, leave {name} out of this rule, "
                    f"or list its values in one pattern, as in {name}{{a b}}"
                )
                yield diagnostic(Code.RESTARTS, message, rule.span, hint)
                break


def _regroups(mover: Part, ranges: dict[int, set[Test]], groups: set[int]) -> bool:
    """Whether a change can leave each site within one of its `ranges`, and one of `groups` in another."""
    tests, changes = (
        {each.site: each for each in mover.pattern.tests},
        {each.site: each for each in mover.changes},
    )
    regrouped = False
    for site, allowed in ranges.items():
        before = [each for each in allowed if each.both(tests.get(site, each))]
        if not before:
            return False
        if change := changes.get(site):
            shift, new = change.value, Test.of(site, [(change.value, change.value)])
            if change.relative:
                new = Test.of(site, ((low + shift, high + shift) for low, high in tests[site].ranges))
            after = [each for each in allowed if new and each.both(new)]
            if not after:
                return False
            regrouped |= site in groups and len({*before, *after}) > 1
    return regrouped


# ---- Rates


def _sample(rule: Rule) -> Sequence[Instance]:
    return rule.instances[:: math.ceil(len(rule.instances) / _INSTANCES_TRIED) or 1]


def _undivided_contacts(model: RuleModel) -> Iterator[Diagnostic]:
    """Find each infection at whose rate one case would cause hundreds, as if '/ N' had been forgotten."""

    @functools.cache
    def at_start(pattern: Pattern) -> float:
        starting = (init for init in model.inits for each in init.agents if pattern.matches(each))
        return sum((evaluate(model, init.amount) for init in starting), 0.0)

    rated = [
        each for each in model.rules if each.timing in ("each", "total") and not each.span.source.is_kappa
    ]
    rated.sort(key=lambda rule: not (rule.instances and len(rule.instances[0].rewrite.parts) == 2))
    for rule, instance in ((tried, each) for tried in rated[:_RULES_TRIED] for each in _sample(tried)):
        for case, contact, rate in _contacts(model, rule, instance, at_start):
            if not 0 < rate < math.inf:
                continue
            # A case that never recovers is followed for one unit of time.
            chance = rate / (_exit_rate(model, case) or 1)
            if not chance >= 1e-3:  # A rate so small for each pair has been divided by something.
                continue
            people = at_start(contact.pattern)
            if min(chance, 10) * people >= _MANY_CASES and _infects(model, instance.rewrite, case, contact):
                message = f"at the start, one case infects {rate * people:,.6g} others per unit of time"
                hint = "each case meets everyone at this rate: divide it by the size of the population"
                yield diagnostic(Code.UNDIVIDED, message, rule.span, hint)


def _contacts(
    model: RuleModel, rule: Rule, instance: Instance, at_start: Callable[[Pattern], float]
) -> Iterator[tuple[Pattern, Part, float]]:
    """Yield each possible case, the agent that it changes, and the rate for one such pair.

    A case is a second agent that the rule leaves alone, or a count in which the rate is linear.
    """
    rate, parts = instance.rate, instance.rewrite.parts
    changed = [part for part in parts if part.changes or part.removed]
    if instance.rewrite.edges or len(changed) != 1 or not isinstance(rate, Expr):
        return
    (contact,) = changed
    if len(parts) == 2 and rule.timing == "each":
        yield parts[parts[0] is contact].pattern, contact, evaluate(model, rate)
    if len(parts) > 1:
        return
    counts = [each for each in reached(model, [rate]) if isinstance(each, Count)]
    if not 0 < len(counts) * len(model.inits) <= _MATCHES_TRIED:
        return
    sizes: dict[Expr, float] = {each: at_start(each.pattern) for each in counts}
    shared = max(at_start(contact.pattern), 1) if rule.timing == "total" else 1
    for case in [each for each in counts if not each.pattern.overlap(contact.pattern)][:_INSTANCES_TRIED]:
        none, one, two = (evaluate(model, rate, sizes | {case: cases}) for cases in (0.0, 1.0, 2.0))
        if math.isclose(two - one, one - none, rel_tol=1e-6):
            yield case.pattern, contact, (one - none) / shared


def _exit_rate(model: RuleModel, pattern: Pattern) -> float:
    """Estimate the rate at which an agent stops matching a pattern by itself. It is NaN if unknown."""
    found = 0.0
    for rule in model.rules:
        alone = (each for each in rule.instances if len(each.rewrite.parts) == 1)
        leaving = next((each for each in alone if _leaves(each.rewrite.parts[0], pattern)), None)
        if leaving is None:
            continue
        if isinstance(leaving.rate, Delay):
            found += evaluate(
                model, ONE / leaving.rate.arguments[0 if leaving.rate.distribution != "uniform" else 1]
            )
        else:
            found += evaluate(model, leaving.rate) if rule.timing == "each" else math.nan
    return found


def _leaves(part: Part, pattern: Pattern) -> bool:
    tested = {test.site for test in pattern.tests}
    return (part.removed or any(each.site in tested for each in part.changes)) and bool(
        part.pattern.overlap(pattern)
    )


def _made_types(rewrite: Rewrite) -> Iterable[int]:
    changed = (part.pattern.agent_type for part in rewrite.parts if part.changes)
    return (*changed, *(species.agent_type for species in rewrite.created))


def _progresses(model: RuleModel, agent_type: int, change: Change, case: Pattern) -> bool:
    """Whether a site's new value is that of a case, or leads to it by rules that need no other agent."""
    wanted = [test for test in case.tests if test.site == change.site]
    steps = [
        (test, step)
        for rule in model.rules
        for each in _sample(rule)
        if len(each.rewrite.parts) == 1 and (part := each.rewrite.parts[0]).pattern.agent_type == agent_type
        if not isinstance(each.rate, Expr) or not math.isnan(evaluate(model, each.rate))
        for written in part.changes
        for _, step in written.branches
        for test in part.pattern.tests
        if step.site == test.site == change.site
    ]
    if change.relative or any(step.relative for _, step in steps):
        return bool(wanted)
    values, size = {change.value}, 0
    while size < (size := len(values)):
        values |= {step.value for test, step in steps if any(map(test.holds, values))}
    return any(test.holds(value) for test in wanted for value in values)


def _infects(model: RuleModel, rewrite: Rewrite, case: Pattern, contact: Part) -> bool:
    """Whether a contact can lead to further cases, which tells an infection from, say, a vaccination."""
    if contact.changes and contact.pattern.agent_type == case.agent_type:
        changes = (each for change in contact.changes for _, each in change.branches)
        return any(_progresses(model, case.agent_type, change, case) for change in changes)
    shapes = [rule.instances[0].rewrite for rule in model.rules if rule.instances]
    types, size = set(_made_types(rewrite)), 0
    while size < (size := len(types)):
        for shape in shapes:
            if any(part.pattern.agent_type in types for part in shape.parts):
                types.update(_made_types(shape))
    return case.agent_type in types


def _weighted_infinities(model: RuleModel, declared: Declarations) -> Iterator[Diagnostic]:
    """Find each factor of a written `inf`, and each factor of an infinite variable in competing rules."""
    message, warned = "a multiple of inf is still inf, so this weight has no effect", set()
    rates: list[tuple[Span, s.Node]] = [(each.span, each.value) for each in declared.all(s.Variable)]
    rates += [(each.span, each.timing) for each in declared.all(s.Rule) if isinstance(each.timing, s.Timing)]
    for span, rate_written in (each for each in rates if "inf" in each[0].text.lower()):
        for node in filter(_scales_infinity, s.walk(rate_written)):
            warned.add(span)
            yield diagnostic(Code.WEIGHTED_INF, message, node.span, _OUTCOMES)
    rules = [rule for rule in model.rules if rule.timing == "each"][:_RULES_TRIED]
    instant = [
        (rule, each.rate, each.rewrite.parts[0].pattern)
        for rule in rules
        for each in rule.instances[:_INSTANCES_TRIED]
        if each.rewrite.parts and isinstance(each.rate, Expr) and evaluate(model, each.rate) == math.inf
    ]
    for rule, rate, pattern in instant:
        rivals = (other != rate and pattern.overlap(theirs) for _, other, theirs in instant)
        if rule.span not in warned and _has_factor(model, rate) and any(rivals):
            yield diagnostic(Code.WEIGHTED_INF, message, rule.span, _OUTCOMES)


def _scales_infinity(node: s.Node) -> bool:
    if not isinstance(node, s.Chain) or node.rest[0][0] not in ("*", "/"):
        return False
    factors = [node.first, *(operand for operator, operand in node.rest if operator == "*")]
    bare = (each.inner if isinstance(each, s.Group) else each for each in factors)
    return any(isinstance(each, s.Number) and each.value == math.inf for each in bare)


def _has_factor(model: RuleModel, rate: Expr) -> bool:
    """Whether a rate is a product, or a quotient other than the inverse of a time."""
    while isinstance(rate, Var):
        rate = model.variables[rate.name].formula
    return isinstance(rate, Apply) and rate.op in ("mul", "div") and rate.args[0] != ONE


def _stray_labels(declared: Declarations) -> Iterator[Diagnostic]:
    """Find each quoted variable that ends a line, as in `@ 2 'beta'`, and so names the rule below it."""
    for above, rule in itertools.pairwise(declared.statements):
        if isinstance(rule, s.Rule) and rule.name and rule.name.text in declared.values:
            label = rule.name.span
            if above.span.source is not label.source or rule.rewrite.span.line == label.line:
                continue
            if "\n" not in label.source.text[above.span.end : label.start]:
                message = f"'{rule.name.text}' is read as the name of the next rule, not as a value"
                yield diagnostic(Code.STRAY_LABEL, message, label, "for a product, write * before it")
