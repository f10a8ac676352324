"""The front end, which turns model text into the checked rule model. `driver.py` lists its steps."""

from epika.compiler.front.driver import Inspection, compile_model, inspect_model
from epika.compiler.front.settings import read_number, setting_targets
from epika.compiler.front.symbols import Symbol

__all__ = ["Inspection", "Symbol", "compile_model", "inspect_model", "read_number", "setting_targets"]
