"""The models in tests/data/cases, with the options and answers in their headers."""

import re
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "data" / "cases"


@dataclass(frozen=True)
class Expectation:
    method: str
    observable: str
    time: float
    value: float


def options(path):
    """The `// run:` line, as arguments of Model.run."""
    found = {"params": {}}
    for name, value in re.findall(r"--(\w+) (\S+)", re.search("// run:(.*)", path.read_text())[1]):
        if name == "set":
            variable, number = value.split("=")
            found["params"][variable] = float(number)
        else:
            found[name] = float(value)
    return found


def suitable_for(method):
    """The cases that have an answer under a method."""
    paths = sorted(FOLDER.glob("*.epi"))
    return [path for path in paths if any(each.method == method for each in expectations(path))]


def runs_asked(path):
    """The `// runs:` line. A case that has one lists each method by name."""
    found = re.search(r"// runs: (\d+)", path.read_text())
    return found and int(found[1])


def expectations(path):
    return [
        Expectation(method, observable, float(time), float(value))
        for methods, observable, time, value in map(str.split, re.findall("// expect:(.*)", path.read_text()))
        for method in methods.split(",")
    ]
