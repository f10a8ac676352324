"""The `ode` method. Importing this package for its relative tolerances loads no solver."""

DEFAULT_TOLERANCE = 1e-6
TIGHTEST_TOLERANCE = 1e-14
