"""The commands that describe a model without simulating it: check, show, export and analyze."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from epika import _arguments as arguments
from epika._builds import Build, load_builds, refusal
from epika._cli import streams, values
from epika._options import BASELINE, timeline_of
from epika._output import files
from epika._running.plan import check_some_method_fits
from epika._sources import input_files, read_sources
from epika.backends.exports import FORMATS
from epika.backends.methods import METHODS
from epika.compiler.expand.build import has_many_complexes
from epika.compiler.expand.mean_field import check_loops
from epika.compiler.ir.evaluate import evaluate
from epika.compiler.ir.links import Link
from epika.compiler.ir.model import RuleModel
from epika.compiler.printing import Odes, reaction_lines
from epika.dsl import limits
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error, listing, suggest

if TYPE_CHECKING:
    from epika._analysis import Analysis
    from epika._study.equilibrium import Equilibrium

_Refusals = dict[str, EpikaError]
"""Maps each scenario that a method cannot run to the error that says why."""
_VIEWS = ("reactions", "odes", "diagram")
_TIMINGS = {
    "each": "at a rate for each match",
    "total": "at a total rate",
    "after": "after a delay",
    "every": "on a repeating clock",
    "step": "at each step",
    "on": "set off by",
    "start": "at the start",
}


def check(names: Sequence[str], settings: Sequence[str]) -> bool:
    """Prints diagnostics, sizes and usable methods. Returns whether some method can run each scenario."""
    build = load_builds(read_sources(names), values.settings(settings)).base
    streams.print_messages(*build.model.warnings)
    amounts = [evaluate(build.model, init.amount) for init in build.model.inits]
    check_some_method_fits(build, amounts)
    agents = sum(amount * len(init.agents) for amount, init in zip(amounts, build.model.inits, strict=True))
    only_agents = agents <= limits.AGENTS and has_many_complexes(build.model)
    counted = not (only_agents or build.no_network())
    if counted:
        check_loops(build.network)
    size = _size_lines(build, counted)
    scenarios = (BASELINE, *build.model.scenarios)
    found: list[Diagnostic] = [*build.network.warnings] if counted else []
    methods = [name for name, method in METHODS.items() if not method.stepped]
    unchecked = [name for name in methods if only_agents and not METHODS[name].individual]
    refusals: dict[str, _Refusals] = {name: {} for name in methods if name not in unchecked}
    for method, refused in refusals.items():
        for scenario in scenarios:
            try:
                found += build.check(method, timeline_of(scenario))
                build.columns(method)
            except EpikaError as fault:
                refused[scenario] = fault
    unrunnable = [each for each in scenarios if all(each in refused for refused in refusals.values())]
    relevant = [refusals[name] for name in refusals if METHODS[name].individual or not build.model.uncounted]
    found += (each for name in unrunnable for refused in relevant for each in refused[name].diagnostics)
    unread = (each for data in build.model.data.values() for each in data.unread)
    found += (replace(each, code=Code.FIT.value) for each in unread)
    streams.print_messages(*(each for each in dict.fromkeys(found) if each not in build.model.warnings))
    streams.print_lines([*size, *_method_lines(refusals)])
    if unchecked:
        why = "the model has many kinds of complex, and listing them takes long"
        streams.print_lines([f"  {', '.join(unchecked)} were not checked: {why}"])
    return not unrunnable


def _size_lines(build: Build, counted: bool) -> list[str]:
    model, counts = build.model, [_counted(len(build.model.rules), "rule")]
    if not counted:
        counts += _population_counts(model)
    else:
        counts += [
            f"{len(build.network.species):,} species",
            _counted(len(build.network.reactions), "reaction"),
        ]
    counts.append(_counted(len(model.observables), "observable"))
    scenarios = [f"scenarios: {listing(model.scenarios, len(model.scenarios))}"] if model.scenarios else []
    return [f"{model.name}: {', '.join(counts)}", *scenarios]


def _method_lines(refusals: dict[str, _Refusals]) -> Iterator[str]:
    yield f"methods: {listing(method for method, refused in refusals.items() if BASELINE not in refused)}"
    for method, refused in refusals.items():
        for scenario in [BASELINE] if BASELINE in refused else refused:
            what = "it" if scenario == BASELINE else f"scenario {scenario}"
            yield f"  {method} cannot run {what}: {refusal(refused[scenario])}"


def show(words: Sequence[str], latex: bool, settings: Sequence[str], output: str | None = None) -> None:
    names, view = _split_view(words)
    plain = view is None and output is None and not latex
    view = view or ("diagram" if output is not None else "odes" if latex else "reactions")
    _check_show_options(view, latex, output)
    build = load_builds(read_sources(names), values.settings(settings)).base
    if plain and (reason := _why_outlined(build)):
        streams.print_messages(*build.model.warnings)
        streams.print_lines(_outline(build.model, reason))
        return
    network = build.network
    streams.print_messages(*dict.fromkeys((*build.model.warnings, *network.warnings)))
    if output is not None:
        from epika._output.diagram import draw_diagram

        draw_diagram(network, output)
    elif view == "odes":
        streams.print_lines((Odes(network).latex() if latex else str(Odes(network))).splitlines())
    elif latex:
        from epika.compiler.printing.latex import reactions_latex

        streams.print_lines(reactions_latex(network).splitlines())
    else:
        streams.print_lines(reaction_lines(network))


def _check_show_options(view: str, latex: bool, output: str | None) -> None:
    hint = "use: epika show MODEL diagram -o flows.pdf"
    if view == "diagram" and (latex or output is None):
        raise error(Code.CALL, "a diagram goes to a png, svg or pdf file, and has no LaTeX", hint=hint)
    if output is not None:
        if view != "diagram":
            raise error(Code.CALL, f"-o is for a diagram; the {view} go to standard output", hint=hint)
        files.format_of(files.path_name(output), files.PICTURE_FORMATS)


def _split_view(words: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """Splits the arguments of `show` into the model's names and the view, if the last word is one."""
    *names, last = words
    if names and last in _VIEWS:
        return names, last
    if names and not os.path.exists(last) and (hint := suggest(last, _VIEWS)):
        raise error(Code.CALL, f"there is no file or view called '{last}'", hint=hint)
    return words, None


def _counted(count: int, noun: str, rest: str = "") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}{rest}"


def _population_counts(model: RuleModel) -> Iterator[str]:
    yield _counted(len(model.agent_types), "kind", " of agent")
    if model.links:
        yield _counted(len(model.links), "kind", " of link")
    agents = sum(evaluate(model, init.amount) * len(init.agents) for init in model.inits if init.agents)
    if math.isfinite(agents):
        yield _counted(round(agents), "agent", " at the start")


def _why_outlined(build: Build) -> str:
    """Says why `show` lists a model's rules in place of its reactions, or returns "" if it does not."""
    if has_many_complexes(build.model):
        return "has too many kinds of complex to list its reactions quickly"
    fault = build.no_network()
    return (
        "runs on individuals, and has no reactions" if fault and fault.code == Code.UNSUPPORTED.value else ""
    )


def _outline(model: RuleModel, reason: str) -> Iterator[str]:
    """Lists the links and rules of a model, with when each rule fires."""
    yield f"// {model.name} {reason}: {', '.join(_population_counts(model))}"
    if model.clock is not None:
        yield f"// time moves in steps of {model.clock:g}"
    for link in model.links:
        yield f"// link {link.name}: {', '.join(_link_properties(link))}"
    written = {rule.span: rule for rule in reversed(model.rules)}
    for rule in reversed(written.values()):
        cases = f"; {len(rule.instances):,} cases" if len(rule.instances) != 1 else ""
        causes = dict.fromkeys(model.rules[cause.rule].title for cause in rule.causes)
        timing = f"{_TIMINGS[rule.timing]} {' and '.join(causes)}".strip()
        yield from ("", f"// {timing}{cases}", *rule.span.text.splitlines())


def _link_properties(link: Link) -> Iterator[str]:
    generator = link.generator
    if link.ends:
        yield "a bond"
    elif generator is None:
        yield "made by rules or %init"
    else:
        yield generator.shape if generator.edges is None else _counted(len(generator.edges), "listed edge")
    if link.directed and not link.ends:
        yield "directed"
    if link.lifetime is not None:
        yield f"kept for {link.lifetime:g}"
    if link.varies:
        yield "varies by step"


def export(
    *,
    model: Sequence[str],
    to: str | None,
    output: str | None,
    settings: Sequence[str],
    scenario: Sequence[str],
    until: str | None,
) -> None:
    from epika._model import export_text

    path = None if output in (None, "-") else files.path_name(output)
    chosen = _export_format(to, path)
    if len(scenario) > 1:
        raise error(Code.CALL, "an export holds one scenario", hint="export each to a file of its own")
    sources = read_sources(model)
    builds = load_builds(sources, values.settings(settings))
    if path is not None:
        files.check_writable(path, input_files(sources))
    streams.print_messages(*builds.base.model.warnings)
    text, warnings = export_text(
        builds, chosen, params=None, scenario=next(iter(scenario), None), until=until
    )
    streams.print_messages(*warnings)
    if path is None:
        streams.write([text.encode("utf-8", "replace")])
        return
    with files.replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _export_format(to: str | None, path: str | None) -> str:
    if to is not None:
        return arguments.choice(to, "format", FORMATS)
    extension = os.path.splitext(path or "")[1][1:].lower()
    for name, each in FORMATS.items():
        if extension in each.extensions:
            return name
    raise error(Code.CALL, "cannot tell which format to export", hint=f"add --to {'|'.join(FORMATS)}")


def analyze(
    *,
    model: Sequence[str],
    as_json: bool,
    settings: Sequence[str],
    sweep: Sequence[str],
    critical: Sequence[str],
    scenario: Sequence[str],
    equilibrium: bool,
    plot: str | None,
) -> None:
    for option, given in (("--critical", critical), ("--scenario", scenario)):
        if len(given) > 1:
            raise error(Code.CALL, f"analyze takes one {option}")
    if critical and equilibrium:
        raise error(Code.CALL, "--critical is about R0, not the equilibrium", hint="leave one of the two out")
    if plot is not None and not equilibrium:
        raise error(Code.CALL, "--plot draws the equilibrium", hint="add --equilibrium")
    sources, params = read_sources(model), values.settings(settings)
    builds = load_builds(sources, params)
    if plot is not None:
        files.format_of(files.path_name(plot), files.PICTURE_FORMATS)
        files.check_writable(files.path_name(plot), input_files(sources))
    streams.print_messages(*builds.base.model.warnings)
    swept, chosen = values.sweeps(sweep, builds.base.model.calendar), next(iter(scenario), None)
    analysis: Analysis | Equilibrium
    if equilibrium:
        from epika._study.equilibrium import equilibrium as find

        analysis, warnings = find(builds, params=params, sweep=swept, scenario=chosen)
        if plot is not None:
            analysis.plot(plot)
    else:
        from epika._theory.analyse import analyse

        variable = next(iter(critical), None)
        analysis, warnings = analyse(builds, params=params, sweep=swept, critical=variable, scenario=chosen)
    streams.print_messages(*warnings)
    streams.print_lines((analysis.to_json() if as_json else repr(analysis)).split("\n"))
