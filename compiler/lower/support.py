"""The constructs that a counting method cannot honour, refused before anything runs."""

from collections.abc import Iterator

from epika.compiler.analysis.dependence import reached, transfers
from epika.compiler.compiled import Compiled
from epika.compiler.expand.delays import check_delays
from epika.compiler.expand.mean_field import check_entries
from epika.compiler.ir.expr import TIME, ZERO, Amount, Apply, Const, Expr, leaves, postorder
from epika.compiler.ir.model import Events
from epika.compiler.ir.network import Network
from epika.compiler.ir.timeline import When, While
from epika.compiler.lower.dynamics import kernel_form
from epika.compiler.lower.layout import Layout, lay_out
from epika.compiler.lower.measures import over_slots
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, Span, diagnostic, error


def _layout(network: Network, scenario: str | None) -> Layout:
    return lay_out(network.model, network.leaf, len(network.labels), network.model.entries_of(scenario))


def check_stochastic(network: Network, scenario: str | None) -> None:
    check_delays(network, scenario)
    layout = _layout(network, scenario)
    for rule, condition in network.instant:
        check_instant(layout, condition, rule.title, rule.span)


def check_stepped(network: Network) -> None:
    """Refuses the reactions that cannot be drawn as the exits of one species over a fixed step."""
    for reaction in network.reactions:
        rule = reaction.rules[0]
        changes = (each for slot, each in reaction.changes if slot < len(network.species))
        if reaction.instant:
            message = f"binomial takes fixed steps, and {rule.title} can fire at rate inf"
            raise error(Code.UNSUPPORTED, message, rule.span, "use --method ssa or leap")
        if sum(-each.value for each in changes if isinstance(each, Const) and each.value < 0) > 1:
            message = f"binomial draws the exits of each species apart, and {rule.title} takes several agents"
            raise error(Code.UNSUPPORTED, message, rule.span, "use --method ssa or leap")


def check_instant(layout: Layout, weight: Expr, title: str, span: Span) -> None:
    if TIME in leaves([kernel_form(layout, weight)]):
        message = f"{title} turns infinite at times that cannot be known beforehand"
        raise error(Code.UNSUPPORTED, message, span, "let a timeline entry set the rate to inf")


def check_smooth(compiled: Compiled, scenario: str | None) -> tuple[Diagnostic, ...]:
    """Refuses what the ODE cannot honour, and returns the warnings."""
    network, _ = compiled.network, compiled.mean_field
    check_entries(network, scenario)
    layout = _layout(network, scenario)
    for entry in network.model.entries_of(scenario):
        trigger = entry.trigger
        if isinstance(trigger, When | While) and _tests_equality(kernel_form(layout, trigger.condition)):
            raise _equality_refusal(entry.span)
    return (*network.warnings, *_emptied_too_soon(compiled, scenario))


def check_measures(network: Network, scenario: str | None) -> None:
    """Refuses the measures of `%outcome` statements that the ODE cannot take."""
    model = network.model
    if not model.outcomes:
        return
    layout = _layout(network, scenario)
    for measure in model.measures:
        if network.events is not None and Events() in reached(model, [measure.argument]):
            message = "the ode method cannot honour [E], the number of events"
            raise error(Code.UNSUPPORTED, message, measure.span, "use --method ssa")
        if measure.kind == "first_time" and _tests_equality(over_slots(network, layout, measure.argument)):
            raise _equality_refusal(measure.span)


def _equality_refusal(span: Span | None) -> EpikaError:
    message = "ode cannot catch the moment at which a smooth count equals a number"
    return error(Code.UNSUPPORTED, message, span, "compare with >= or <=, or use the method ssa")


def _emptied_too_soon(compiled: Compiled, scenario: str | None) -> Iterator[Diagnostic]:
    """Warns of an action that takes agents from a state which the ODE keeps empty, if another fills it."""
    network, vanishing = compiled.network, dict(compiled.mean_field.settle).keys()
    effects = {each: network.effects[each] for each in transfers(network.model.entries_of(scenario))}
    filled = {new for each in effects.values() for _, new in each.moves}
    filled |= {slot for each in effects.values() for slot in each.created}
    for action, effect in effects.items():
        if any(
            vanishing & filled >= {old for old, _ in part}
            for part in (*effect.parts, *filter(None, [effect.overall]))
        ):
            message = "in the ODE this finds no agents, since an inf rule takes them right after each action"
            hint = "under the other methods, inf rules wait for all the entries that are due at one moment"
            yield diagnostic(Code.APPROXIMATED, message, action.span, hint)
            return


def _tests_equality(condition: Expr) -> bool:
    """Tests whether a condition equates a count with anything but zero, where a count can rest."""
    tests = [node for node in postorder([condition]) if isinstance(node, Apply) and node.op == "eq"]
    counts = [test for test in tests if any(isinstance(leaf, Amount) for leaf in leaves([test]))]
    return any(ZERO not in test.args and not any(map(_is_stepped, test.args)) for test in counts)


def _is_stepped(node: Expr) -> bool:
    return isinstance(node, Apply) and node.op in ("floor", "ceil", "trunc", "lt", "le", "not", "and", "or")
