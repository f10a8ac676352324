"""Finds the names that a file declares without parsing it, for editors and shells, which must answer fast."""

import re

from epika.dsl import words
from epika.dsl.diagnostics import Source

_DECLARATION = re.compile(
    rf"%(agent|var|obs|table|series|token|set|links|scenario|outcome|data)\s*:\s*({words.WORD}|'[^'\n]+')"
    r"|^[ \t]*('[^'\n]+')\s*(?:(=)|on\b|\.|(?:any\s+)?[\w:]+\()",
    re.MULTILINE,
)


def declared_names(source: Source) -> list[tuple[str, str]]:
    """List each declaration's keyword and name, as in `("var", "beta")`. A rule's keyword is `rule`."""
    return [
        (keyword or ("var" if assigned else "rule"), (name or label).strip("'"))
        for keyword, name, label, assigned in _DECLARATION.findall(words.plain_text(source))
    ]
