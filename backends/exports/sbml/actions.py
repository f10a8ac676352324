"""What each action of a timeline writes."""

from collections import Counter

from epika.backends.exports.sbml.blueprint import Symbol, Writes
from epika.backends.exports.sbml.clock import joined
from epika.backends.exports.sbml.quantities import Quantities
from epika.compiler.ir.expr import ONE, TIME, ZERO, Expr, apply, rewrite, total
from epika.compiler.ir.timeline import Assign, SetToken, Transfer


def value_of(quantities: Quantities, expression: Expr) -> Expr:
    """With `[T]` as the entry's own time, and not the solver's, which is a hair off."""
    return rewrite(quantities.held(expression), lambda leaf: quantities.clock.now if leaf == TIME else leaf)


def writes_of(quantities: Quantities, action: Assign | SetToken | Transfer) -> Writes:
    """At an instant."""
    if isinstance(action, Transfer):
        return _transfer(quantities, action)
    value = value_of(quantities, action.value)
    if isinstance(action, SetToken):
        return {quantities.slots[quantities.network.token(action.token)]: value}
    return quantities.steered[action.variable].assign(action, value)


def _transfer(quantities: Quantities, action: Transfer) -> Writes:
    """Each part takes the same share of every species that it matches. Like parts split their pool."""
    effect, slots, blueprint = quantities.network.effects[action], quantities.slots, quantities.blueprint
    title = f"line {action.span.line}"
    sharers = Counter(slot for part in effect.parts for slot, _ in part)
    pools = [total(slots[slot] / sharers[slot] for slot, _ in part) for part in effect.parts]
    done = joined("min", [value_of(quantities, action.amount), *pools])
    gains = [(slot, done) for slot in effect.created]
    gains += [
        (quantities.network.token(name), done * value_of(quantities, each))
        for name, each in action.rewrite.tokens
    ]
    left: dict[Symbol, Expr] = {}
    for part, pool in zip(effect.parts, pools, strict=True):
        share = blueprint.formula(f"{title} share", apply("if", apply("lt", ZERO, pool), done / pool, ZERO))
        for source, target in part:
            left[slots[source]] = slots[source] * (ONE - share)
            if target is not None:
                gains.append((target, slots[source] * share / sharers[source]))
    return left | {
        symbol: left.get(symbol, symbol) + gain for symbol, gain in quantities.settled(gains).items()
    }
