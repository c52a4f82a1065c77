"""Where compiled code is kept."""

import atexit
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def cache_folder(name: str, within: Path | None = None) -> Path:
    """A writable folder of that name for compiled code: in the user's cache, or else temporary.

    The user's cache lies in the folder `within`, by default the one that the XDG convention names.
    """
    base = within or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    folder = base / "fe-efa" / name
    if str(base).startswith("~") or not _is_writable(folder):  # some accounts have no home
        folder = _temporary_folder() / name
        folder.mkdir(exist_ok=True)
    return folder


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _temporary_folder() -> Path:
    """A temporary folder that only this user can write to, since code is loaded from it."""
    lasting = Path(tempfile.gettempdir()) / f"fe-efa-{os.getuid()}"
    with suppress(OSError):
        lasting.mkdir(mode=0o700, exist_ok=True)
        about = lasting.lstat()
        if stat.S_ISDIR(about.st_mode) and about.st_uid == os.getuid() and not about.st_mode & 0o22:
            return lasting
    passing = tempfile.mkdtemp(prefix="fe-efa-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return Path(passing)
