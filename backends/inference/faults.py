"""Explains a term of the log-likelihood in the user's words: its cell, its value and what the model gave."""

import numpy as np

from epika.backends.inference.particles import Score
from epika.compiler.ir.model import RuleModel
from epika.compiler.lower.observations import Terms
from epika.dsl.diagnostics import Code, Diagnostic, diagnostic


def describe_term(model: RuleModel, terms: Terms, score: Score, term: int, averaged: bool) -> str:
    member = model.observations[terms.members[term]]
    arguments = score.terms[term, 1 : 1 + len(member.arguments)]
    gave = f"{member.distribution.split()[0]}({', '.join(f'{each:.4g}' for each in arguments)})"
    where = f"{member.places[terms.rows[term]]}: {member.name} is {terms.values[term]:.10g}"
    return f"{where}, and the model gives {gave}{' on average' * averaged}"


def bad_term(model: RuleModel, terms: Terms, score: Score, particles: int) -> Diagnostic | None:
    """Explains the first term that has invalid arguments or is impossible. `particles` is 0 under `ode`."""
    values = score.terms[:, 0]
    for term in np.flatnonzero(~np.isfinite(values))[:1].tolist():
        span, invalid = model.observations[terms.members[term]].span, np.isnan(values[term])
        text = describe_term(model, terms, score, term, bool(particles) and not invalid)
        if invalid:
            hint = "a mean, an sd or a size cannot be negative, and a chance must be from 0 to 1"
            return diagnostic(Code.AMOUNT, f"{text}, whose arguments are not valid", span, hint)
        hint = "check the value and its time; a small constant in the mean, as in I + 0.01, allows any count"
        if particles:
            hint = f"try more --particles or other values of the unknowns; or {hint}"
        which = f"none of the {particles:,} particles can give it" if particles else "that cannot give it"
        return diagnostic(Code.IMPOSSIBLE, f"{text}; {which}", span, hint)
    return None


def dominant_term(model: RuleModel, terms: Terms, score: Score, particles: int) -> Diagnostic | None:
    """Warns of a value that fits so much worse than the others that it alone may decide the fit."""
    values = score.terms[:, 0]
    if len(values) < 3 or not np.isfinite(values).all():
        return None
    shortfalls = np.zeros(len(values))
    for member in np.unique(terms.members):
        own = terms.members == member
        shortfalls[own] = np.maximum(np.median(values[own]) - values[own], 0)
    term = int(shortfalls.argmax())
    if shortfalls[term] < max(15.0, shortfalls.sum() / 3):
        return None
    text = describe_term(model, terms, score, term, bool(particles))
    message = f"{text}; this one row dominates the log-likelihood, with a term of {values[term]:.1f}"
    hint = "correct the value or leave its cell empty, or allow more noise, as negative_binomial does"
    return diagnostic(Code.FIT, message, model.observations[terms.members[term]].span, hint)
