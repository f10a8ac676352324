"""The guide for R users runs, and prints what it shows."""

import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest

import epika
from epika._running.plan import new_seed
from support.manual import ROOT, blocks_of, matches

_SEPARATOR = "-- end of block --"


def rscript(*arguments, cwd=None):
    environment = os.environ | {
        "RETICULATE_PYTHON": sys.executable,
        "PATH": f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}",
    }
    if cwd and os.name == "posix":  # The command `epika` is this Python's, even if it was never installed.
        (cwd / "epika").write_text('#!/bin/sh\nexec "$RETICULATE_PYTHON" -P -m epika "$@"\n')
        (cwd / "epika").chmod(0o755)
        environment["PATH"] = f"{cwd}{os.pathsep}{environment['PATH']}"
    return subprocess.run(["Rscript", *arguments], cwd=cwd, env=environment, capture_output=True, text=True)


def test_the_guide_prints_what_it_shows(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R's command Rscript")
    if rscript("-e", "find.package(c('reticulate','jsonlite'))").returncode:
        pytest.skip("needs the R packages reticulate and jsonlite")
    if rscript("-e", "reticulate::py_config()").returncode:
        pytest.skip("this version of reticulate cannot start this version of Python")
    blocks = blocks_of((ROOT / "docs/how-to/from-r.md").read_text(encoding="utf-8"))
    code = [each.text for each in blocks if each.language == "r"]
    shown = [each for each in blocks if each.title == "R output"]
    (tmp_path / "guide.R").write_text(f'cat("{_SEPARATOR}")\n'.join(code), encoding="utf-8")
    done = rscript("guide.R", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for block, printed in zip(shown, done.stdout.split(_SEPARATOR), strict=True):
        assert matches(block.text, printed, block.tolerance), printed


def test_lists_of_one_item_or_none_as_r_passes_them():
    result = epika.load("sir").run(times=10.0, sweep={"beta": 0.2}, params=[])
    np.testing.assert_array_equal(result["I"], epika.load("sir").run(times=[10], sweep={"beta": [0.2]})["I"])


def test_a_drawn_seed_fits_in_an_r_integer():
    assert max(new_seed() for _ in range(64)) < 2**31


def test_categories_are_plain_strings_which_reticulate_can_convert():
    frame = epika.load("seir-age").run(scenario=["baseline", "closure"]).to_pandas()
    assert frame["scenario"].cat.categories.dtype == object
