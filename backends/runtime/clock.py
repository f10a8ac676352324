from epika.compiler.clock import snap

__all__ = ["snap"]
