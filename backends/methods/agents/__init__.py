"""The individual-level method: one compiled kernel that runs any rule model from tables."""
