"""Where Epika keeps what is slow to make. Losing any of it only costs time."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("EPIKA_CACHE_DIR") or platformdirs.user_cache_dir("epika", appauthor=False))
