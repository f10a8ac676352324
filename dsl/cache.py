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
_UNUSED_AFTER = 30 * 86400  # seconds
_MOST_BYTES = 500 * 10**6


def cache_folder() -> Path:
    return Path(os.environ.get("EPIKA_CACHE_DIR") or platformdirs.user_cache_dir("epika", appauthor=False))


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a temporary folder in the cache, for atomic writes. Remove what is no longer needed."""
    cache = cache_folder()
    cache.mkdir(parents=True, exist_ok=True)
    for old in cache.glob(f"{_SCRATCH}*"):
        with contextlib.suppress(OSError), _locked(old) as free:
            if free or (free is None and time.time() - old.stat().st_mtime > _ABANDONED_AFTER):
                discard(old)
    _prune(cache)
    with (
        tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=cache, ignore_cleanup_errors=True) as name,
        _locked(Path(name)),
    ):
        yield Path(name)


def mark_used(entry: Path) -> None:
    """Record that a kernel or a parse table was used, so that it is not pruned."""
    with contextlib.suppress(OSError):
        os.utime(entry)


def _prune(cache: Path) -> None:
    """Remove the entries that have long been unused, and the least recently used beyond the size limit."""
    entries, total = [], 0
    for entry in (*cache.glob("kernels/" + "[0-9a-f]" * 32), *cache.glob("grammar-" + "[0-9a-f]" * 24)):
        with contextlib.suppress(OSError):  # another process may be removing it
            size = sum(path.stat().st_size for path in (entry, *entry.rglob("*")))
            entries.append((time.time() - entry.stat().st_mtime, size, entry))
    for age, size, entry in sorted(entries):
        total += size
        if age > _UNUSED_AFTER or total > _MOST_BYTES:
            discard(entry)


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
