"""Imports optional dependencies, and says how to install one that is missing."""

import importlib
from types import ModuleType

from epika.dsl.diagnostics import Code, error


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Imports `module`, which is installed with `epika[name]`."""
    try:
        return importlib.import_module(module)
    except ImportError as fault:
        message = f"{purpose} needs the package {module.partition('.')[0]}, which cannot be loaded: {fault}"
        raise error(Code.CALL, message, hint=f'install it with: pip install "epika[{name}]"') from None
