"""Read and set the number of threads of the BLAS libraries, through threadpoolctl."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (it loads SciPy's BLAS, which threadpoolctl must find)
import threadpoolctl

Settings = Mapping[Any, int]  # library: its number of threads

# In recent versions of threadpoolctl, the first thread to set OpenBLAS's number owns it, and others
# are ignored until it is released. Those versions also set MKL's and OpenMP's for one thread alone.
_release = getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", None)


def read_settings(per_thread: bool) -> Settings:
    """Return the settings that each thread has for itself; or else those of the whole process."""
    chosen = [library for library in _libraries() if _is_per_thread(library) == per_thread]
    return {library: library.num_threads for library in chosen if library.num_threads}


def apply_settings(settings: Settings) -> None:
    """Set them, from any thread, and leave any other thread free to set them again."""
    for library, count in settings.items():
        if _release:
            _release(force=True)
        library.set_num_threads(count)
        if _release:
            _release()


@cache
def _libraries() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_per_thread(library: Any) -> bool:
    uses_openmp = library.internal_api == "openblas" and library.threading_layer == "openmp"
    return _release is not None and (library.internal_api == "mkl" or uses_openmp)
