"""The rejection sampler, which `ssa`, `leap` and `agents` share."""
