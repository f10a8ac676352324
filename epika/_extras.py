"""The libraries that are installed only on request."""

import importlib
from types import ModuleType

from epika.dsl.diagnostics import Code, error


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Imports `module`, which comes with `epika[name]`."""
    try:
        return importlib.import_module(module)
    except ImportError as fault:
        message = f"{purpose} needs the package {module.partition('.')[0]}, which cannot be loaded: {fault}"
        raise error(Code.CALL, message, hint=f'install it with: pip install "epika[{name}]"') from None
