"""The folder where Epika caches parse tables and compiled kernels. Deleting any of it only costs time."""

import contextlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_SCRATCH = "epika-scratch-"
_ABANDONED_AFTER = 3600  # seconds, where folders cannot be locked


def cache_folder() -> Path:
    return Path(os.environ.get("EPIKA_CACHE_DIR") or platformdirs.user_cache_dir("epika", appauthor=False))


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a temporary folder in the cache, for atomic writes. Remove any that killed processes left."""
    cache = cache_folder()
    cache.mkdir(parents=True, exist_ok=True)
    for old in cache.glob(f"{_SCRATCH}*"):
        with contextlib.suppress(OSError), _locked(old) as free:
            if free or (free is None and time.time() - old.stat().st_mtime > _ABANDONED_AFTER):
                discard(old)
    with (
        tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=cache, ignore_cleanup_errors=True) as name,
        _locked(Path(name)),
    ):
        yield Path(name)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[bool | None]:
    """Try to lock a folder for the block. Yield whether that worked, or None if the system has no locks."""
    if sys.platform == "win32":
        yield None
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        got: bool | None = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as fault:
            got = False if isinstance(fault, BlockingIOError) else None
        yield got
    finally:
        os.close(descriptor)


def discard(path: Path) -> None:
    """Removes a file or a folder of the cache, as far as it can."""
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()
