"""Models and results in a notebook."""

from collections.abc import Iterable
from html import escape

from epika._events import Events
from epika._output.preview import Table, describe, preview, rounded
from epika._result import Result
from epika.compiler.ir.evaluate import constant_values
from epika.compiler.ir.model import RuleModel
from epika.dsl.diagnostics import listing

_MOST = 30
_FIRST_EVENTS = 10


def model_html(model: RuleModel) -> str:
    values = constant_values(model)
    rules = [[rule.span.text] for rule in model.rules]
    return html_block(
        f"Model {model.name}",
        html_table(Table(["rule"], rules), "left"),
        *(
            [html_paragraph(f"Links: {listing((link.name for link in model.links), _MOST)}")]
            if model.links
            else []
        ),
        html_table(
            Table(["variable", "value"], [[name, rounded(value)] for name, value in values.items()]), "left"
        ),
        html_paragraph(
            f"Observables: {listing(model.observables, _MOST) if model.observables else 'every species'}"
        ),
        html_paragraph(f"Scenarios: {listing(('baseline', *model.scenarios), _MOST)}"),
    )


def result_html(result: Result) -> str:
    axes = ", ".join(f"{name}: {len(labels):,}" for name, labels in result.coords.items())
    shown = "Some rows, as means over runs" if result.runs > 1 else "Some rows"
    values = [f"{name} = {value:g}" for name, value in result.parameters.items()]
    return html_block(
        f"Result of {describe(result)}",
        html_paragraph(f"{shown}, of {len(result.observables):,} observables by ({axes})."),
        html_table(preview(result, _MOST), "right"),
        html_paragraph("; ".join([*values, f"digest {result.digest[:12]}", f"Epika {result.version}"])),
    )


def events_html(events: Events) -> str:
    columns = (column.values(slice(_FIRST_EVENTS)).tolist() for column in events._columns.values())
    rows = [
        [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in zip(*columns, strict=True)
    ]
    title = f"Events: the first {len(rows)} of {len(events):,}"
    return html_block(title, html_table(Table(list(events.columns), rows), "right"))


def html_block(title: str, *parts: str) -> str:
    """The class keeps a notebook from reading users' dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(parts)}</div>'


def html_paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def html_table(table: Table, align: str) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:{align}">{escape(cell)}</{tag}>' for cell in cells)
            + "</tr>"
        )

    more = [[f"and {len(table.rows) - _MOST:,} more"]] if len(table.rows) > _MOST else []
    body = "".join(row("td", cells) for cells in (*table.rows[:_MOST], *more))
    return f"<table><thead>{row('th', table.header)}</thead><tbody>{body}</tbody></table>"
