"""The relative tolerances of the ODE method. Reading them loads no solver."""

DEFAULT_TOLERANCE = 1e-6
TIGHTEST_TOLERANCE = 1e-14
