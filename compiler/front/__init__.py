"""The compiler's first half: from text to the checked rule model."""

from epika.compiler.front.driver import compile_model
from epika.compiler.front.settings import read_number, setting_targets

__all__ = ["compile_model", "read_number", "setting_targets"]
