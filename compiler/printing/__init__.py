"""Prints networks and expressions as text, LaTeX and sympy. Only `symbolic` imports sympy."""

from epika.compiler.printing.equations import Odes
from epika.compiler.printing.text import TextPrinter, reaction_lines, spelling

__all__ = ["Odes", "TextPrinter", "reaction_lines", "spelling"]
