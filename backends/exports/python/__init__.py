"""Writes a model's ODE as one Python file that needs only numpy and scipy."""

from epika.backends.exports.python.script import export

__all__ = ["export"]
