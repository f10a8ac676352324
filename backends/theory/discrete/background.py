"""What the rules do with no case at all, which the theory either leaves out with a warning or refuses."""

from collections.abc import Iterator

from epika.backends.theory.discrete.cast import Cast
from epika.backends.theory.discrete.scope import inputs, refusal
from epika.backends.theory.doubts import doubt
from epika.compiler.ir.expr import ONE, ZERO, Time
from epika.compiler.ir.model import Delay, Instance, Rule, Series
from epika.compiler.ir.patterns import Species
from epika.dsl.diagnostics import Diagnostic


def background(cast: Cast) -> Iterator[tuple[Rule, Instance, Diagnostic]]:
    """Each warning holds if its instance has a chance of firing in the disease-free state."""
    read = _read(cast)
    for rule, instance in _free(cast):
        moves = [move for move in cast.moves(instance.rewrite) if move[0] is None or move[0] in cast.pools]
        if any(new in cast.followed for _, new in moves):
            if any(old in cast.contacts for old, new in moves if old and new in cast.infected):
                what = f"{rule.title}, which infects agents that cases make and that are there at the start"
                raise refusal(what, rule.span, "list their state in %infected")
            if any(new in cast.infected for _, new in moves):
                message = f"{rule.title} brings in infection that no case causes, which is left out"
                hint = "the numbers are for the first cases and those they infect"
                yield rule, instance, doubt(rule, message, hint)
                continue
        if any(not read.isdisjoint(move) for move in moves):
            sure = rule.timing == "step" and instance.chance == ONE and instance.times is None
            if instance.rate == Delay("fixed", (ZERO,)) or (sure and any(old for old, _ in moves)):
                what = f"{rule.title}, which changes the disease-free state at once"
                raise refusal(what, rule.span, "give the groups in %init")
            message = f"the disease-free state may not be at rest: {rule.title} changes it"
            yield rule, instance, doubt(rule, message, "the numbers are for the state at time 0")


def timed(cast: Cast) -> Iterator[Diagnostic]:
    for _, rule, instance in cast.instances():
        if any(isinstance(leaf, Time | Series) for leaf in inputs(cast.model, instance)):
            message = f"{rule.title} changes with time, and is held as it is at time 0"
            yield doubt(rule, message, "use --set to try its other values")


def _read(cast: Cast) -> set[Species]:
    """The species whose numbers can matter to a case."""
    found: set[Species] = set()
    for _, _, instance in cast.instances():
        counted, parts = cast.counted(instance), instance.rewrite.parts
        found |= counted
        if len(parts) + len(instance.rewrite.created) > 1 or counted:
            found.update(each for part in parts for each in cast.matching(part.pattern))
    return found


def _free(cast: Cast) -> list[tuple[Rule, Instance]]:
    """The instances that can have a match among the pools, or among what such instances have just made."""
    firing: dict[tuple[Rule, int], Instance] = {}
    there: dict[int, set[Species | None]] = {}
    for _ in range(1 + sum(bool(rule.causes) for rule in cast.model.rules)):
        for number, rule, instance in cast.instances():
            causes = [there[cause.rule] for cause in rule.causes if cause.rule in there]
            if rule.causes and not causes:
                continue
            present = set[Species | None](cast.pools).union(*causes)
            met = [bool(present.intersection(cast.matching(each.pattern))) for each in instance.rewrite.parts]
            if rule.timing != "step" and all(met[at] for at in _own(rule)):
                _check_timing(cast, number, instance)
            if all(met):
                firing[rule, id(instance)] = instance
            if all(met) and cast.infected.isdisjoint(cast.counted(instance)):
                made = (new for old, new in cast.moves(instance.rewrite) if not old or old in present)
                there.setdefault(number, set()).update(made)
    return [(rule, instance) for (rule, _), instance in firing.items()]


def _own(rule: Rule) -> set[int]:
    """The parts that its clock or its causes give."""
    return set.intersection(*[{here for _, here in cause.anchors} for cause in rule.causes] or [{0}])


def _check_timing(cast: Cast, number: int, instance: Instance) -> None:
    """A case is followed through its own timers and firings, and not through those of the pools."""
    rule = cast.model.rules[number]
    own, parts = _own(rule), instance.rewrite.parts
    met = {each for at, part in enumerate(parts) if at not in own for each in cast.matching(part.pattern)}
    changes = any(cast.moves(instance.rewrite)) or cast.sequels[number]
    if changes and not cast.infected.isdisjoint(met | cast.counted(instance)):
        what = f"{rule.title}, in which agents who are not infected meet or count the cases in their own time"
        raise refusal(what, rule.span, "write it from the side of the case, or with a chance for each step")
