"""What made a result, as the metadata of a file, a data frame or a dataset."""

import json
import math

from epika._result import Result

FORMAT_VERSION = 1


def provenance(result: Result) -> dict[str, str]:
    """All as text, which every format keeps exactly, a 64-bit seed included. What is not set is left out."""
    values = {
        name: value if math.isfinite(value) else str(value) for name, value in result.parameters.items()
    }
    facts = {
        "format": FORMAT_VERSION,
        "version": result.version,
        "model": result.model,
        "digest": result.digest,
        "method": result.method,
        "parameters": json.dumps(values),
        "scenarios": json.dumps(result.scenarios),
        "runs": result.runs,
        "seed": result.seed,
        "tolerance": result.tolerance,
        "start": result.start,
    }
    return {
        f"epika_{name}": str(fact).encode("utf-8", "replace").decode()
        for name, fact in facts.items()
        if fact is not None
    }
