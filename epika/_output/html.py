"""Models and results in a notebook."""

from collections.abc import Iterable
from html import escape

from epika._output.preview import Table, describe, preview, rounded
from epika._result import Result
from epika.compiler.model import RuleModel
from epika.compiler.tape import constant_values
from epika.dsl.diagnostics import listing

_MOST = 30


def model_html(model: RuleModel) -> str:
    values = constant_values(model)
    rules = [[rule.span.text] for rule in model.rules]
    return _block(
        f"Model {model.name}",
        _table(Table(["rule"], rules), "left"),
        _table(
            Table(["variable", "value"], [[name, rounded(value)] for name, value in values.items()]), "left"
        ),
        _paragraph(
            f"Observables: {listing(model.observables, _MOST) if model.observables else 'every species'}"
        ),
        _paragraph(f"Scenarios: {listing(('baseline', *model.scenarios), _MOST)}"),
    )


def result_html(result: Result) -> str:
    axes = ", ".join(f"{name}: {len(labels):,}" for name, labels in result.coords.items())
    shown = "Some rows, as means over runs" if result.runs > 1 else "Some rows"
    values = [f"{name} = {value:g}" for name, value in result.parameters.items()]
    return _block(
        f"Result of {describe(result)}",
        _paragraph(f"{shown}, of {len(result.observables):,} observables by ({axes})."),
        _table(preview(result, _MOST), "right"),
        _paragraph("; ".join([*values, f"digest {result.digest[:12]}", f"Epika {result.version}"])),
    )


def _block(title: str, *parts: str) -> str:
    """The class keeps a notebook from reading users' dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(table: Table, align: str) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{align}">{escape(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    more = [[f"and {len(table.rows) - _MOST:,} more"]] if len(table.rows) > _MOST else []
    body = "".join(row("td", cells) for cells in (*table.rows[:_MOST], *more))
    return f"<table><thead>{row('th', table.header)}</thead><tbody>{body}</tbody></table>"
