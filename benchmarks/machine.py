"""Describes the processor, and the instruction set that kernels are compiled for."""

import contextlib
import os
import platform
from pathlib import Path

from numba.core.registry import cpu_target

_VECTOR_SETS = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+avx": "AVX", "+neon": "NEON"}


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def description() -> str:
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    plain = "NEON" if platform.machine().lower() in ("arm64", "aarch64") else "no AVX"
    vectors = next((each for flag, each in _VECTOR_SETS.items() if flag in features.split(",")), plain)
    return (
        f"Python {platform.python_version()}, {_processor()}, {os.cpu_count()} cores; "
        f"kernels use {vectors} ({name})"
    )
