"""The `binomial` method: Euler-multinomial steps. Importing this package for its step loads no solver."""

DEFAULT_STEP = 1.0
