"""From a call of `run` to its numbers: arguments, plan, batches, threads."""
