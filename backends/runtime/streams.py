"""Each run's random stream, which follows from the seed and the run's number alone."""

import hashlib

import numpy as np

from epika.compiler.ir.arrays import Ints, Words


def streams_of(seed: int, runs: Ints) -> Words:
    """Four words a run: SplitMix64 at the run's number, under four keys hashed from the seed."""
    keys = np.frombuffer(hashlib.sha256(b"%d" % seed).digest(), "<u8")
    words = keys + runs.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words
