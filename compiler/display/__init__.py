"""Networks and expressions as people read them. Importing this loads no sympy; `symbolic` does."""

from epika.compiler.display.equations import Odes, odes
from epika.compiler.display.reactions import reaction_lines
from epika.compiler.display.text import TextPrinter, spelling

__all__ = ["Odes", "TextPrinter", "odes", "reaction_lines", "spelling"]
