import pytest


def slow_if(cases, *words):
    """Marks as slow each case of a parametrised test whose text has one of the words."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.slow)
        if any(word in str(case) for word in words)
        else case
        for case in cases
    ]
