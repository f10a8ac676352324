"""What a user installs, from a wheel or from git, is whole and runs outside the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import epika

ROOT = Path(__file__).parents[1]
FOLDERS = {"epika": "epika"} | {name: f"epika/{name}" for name in ("dsl", "compiler", "backends", "models")}
WHERE = "import epika.dsl; epika.load('seir-age'); print(epika.dsl.__file__)"


def run(*command, folder, path=None):
    environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(what, target):
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--target", target]
    run(sys.executable, "-m", "pip", "install", *flags, what, folder=target.parent)
    return target


def installed_files(target):
    files = (path for path in (target / "epika").rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(target).as_posix() for path in files}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def expected(source):
    return {
        f"{installed}/{path.relative_to(source / folder).as_posix()}"
        for folder, installed in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source archive, which must then be whole too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source, folder=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("wheel") / "site")


def test_the_extra_all_has_every_extra_that_a_user_can_use():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    every = {
        each for name in extras.keys() - {"all", "test", "lint", "bench", "docs"} for each in extras[name]
    }
    assert set(extras["all"]) == every


def test_the_citation_has_the_version():
    assert f"\nversion: {epika.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_wheel_holds_every_module_and_data_file_under_one_name(wheel, expected):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert any(name.endswith("/LICENSE") for name in names)


def test_the_main_job_runs_from_the_wheel_beside_a_users_own_modules(site, tmp_path):
    for name in ("models", "compiler", "dsl", "backends"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    assert Path(run(sys.executable, "-c", WHERE, folder=tmp_path, path=site).strip()).is_relative_to(site)
    command = (sys.executable, site / "bin" / "epika", "run", "seir-tti")
    run(*command, "--plot", "tti.png", "-o", "tti.csv", folder=tmp_path, path=site)
    assert (tmp_path / "tti.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "tti.csv").read_text().splitlines()) == 302
    rows = run(*command, "--method", "ssa", "--set", "N=1e4", "--set", "I0=100", folder=tmp_path, path=site)
    assert rows.startswith("run,time,SU,")


def test_python_started_in_the_checkout_imports_all_of_it(site, source):
    """There the folder epika/ comes before the installed package, and the stages are not inside it."""
    assert Path(run(sys.executable, "-c", WHERE, folder=source, path=site).strip()).is_relative_to(source)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_git_is_whole(source, expected, tmp_path):
    clone = shutil.copytree(source, tmp_path / "repository")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), ("commit", "-m", "Add everything")):
        run("git", *identity, *step, folder=clone)
    target = install(f"git+{clone.as_uri()}", tmp_path / "site")
    assert installed_files(target) == expected
    assert Path(run(sys.executable, "-c", WHERE, folder=tmp_path, path=target).strip()).is_relative_to(target)
