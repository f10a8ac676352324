"""Lets the models that release 0.1.0 pickled find their class, which they name in this module."""

from epika._builds import Builds

__all__ = ["Builds"]
