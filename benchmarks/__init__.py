"""Times Epika beside its peers: `python -m benchmarks --help`."""
