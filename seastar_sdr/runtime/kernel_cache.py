"""Find numba a folder for compiled kernels where neither the install nor the home can be written.

numba tries NUMBA_CACHE_DIR, then beside the source, then the user's cache, and otherwise fails.
"""

import atexit
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from seastar_sdr.errors import ReceiveError

_OWNER_ONLY = 0o700


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK | os.X_OK)
    return False


def _numba_has_a_folder() -> bool:
    if _is_writable(Path(__file__).parent / "__pycache__"):
        return True
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return _is_writable(Path(named))
    from platformdirs import user_cache_path

    # For a user with no home at all, the "~" stays in the path, or is an error.
    with suppress(RuntimeError):
        in_home = user_cache_path("numba", appauthor=False)
        return in_home.is_absolute() and _is_writable(in_home)
    return False


def _temporary_folder() -> Path:
    """A private folder, the same for each run if possible. Kernels are code that we will run."""
    import shutil
    import tempfile

    if sys.platform != "win32":
        lasting = Path(tempfile.gettempdir()) / f"seastar-sdr-{os.getuid()}"
        with suppress(OSError):
            lasting.mkdir(_OWNER_ONLY, exist_ok=True)
            status = lasting.lstat()
            is_ours = status.st_uid == os.getuid()
            is_private_folder = status.st_mode == stat.S_IFDIR | _OWNER_ONLY
            if is_ours and is_private_folder:
                return lasting
    for_this_run = tempfile.mkdtemp(prefix="seastar-sdr-")
    atexit.register(shutil.rmtree, for_this_run, ignore_errors=True)
    return Path(for_this_run)


def _spare_folder() -> Path:
    named = os.environ.get("SEASTAR_SDR_CACHE")
    if named and _is_writable(Path(named)):
        return Path(named).absolute()
    try:
        return _temporary_folder()
    except OSError as error:
        raise ReceiveError(
            "No folder can be written to keep the compiled kernels in. "
            "Set SEASTAR_SDR_CACHE to one that can."
        ) from error


def ensure_kernel_cache() -> None:
    """Call before any module with kernels is imported."""
    if _numba_has_a_folder():
        return
    folder = _spare_folder()
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    # Orbital elements cannot be kept in the home either.
    os.environ.setdefault("SEASTAR_SDR_CACHE", str(folder))
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
