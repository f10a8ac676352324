"""Networks and expressions as people read them. Importing this loads no sympy; `symbolic` does."""

from epika.compiler.printing.equations import Odes, odes
from epika.compiler.printing.reactions import reaction_lines
from epika.compiler.printing.text import TextPrinter, spelling

__all__ = ["Odes", "TextPrinter", "odes", "reaction_lines", "spelling"]
