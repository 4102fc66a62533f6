"""How many cores this process may use. A job on a cluster is often given far fewer than it sees."""

import os
import sys
from contextlib import suppress
from pathlib import Path

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")  # lines of "number:controllers:path"


def allowed_cores() -> int:
    """Return the least that the affinity, a cgroup's quota and the thread variables allow."""
    if _is_dask_task():  # its worker runs other tasks on the other cores
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(min([cores or 1, *_quotas(), *_requests()]), 1)


def _requests() -> list[int]:
    """Return what the thread variables ask for. OpenMP's may be a list, one for each level."""
    texts = [os.environ.get(name, "").split(",")[0].strip() for name in THREAD_VARIABLES]
    return [int(text) for text in texts if text.isdigit() and int(text) > 0]


def _quotas() -> list[int]:
    """Return the whole cores that each cgroup around this process may use, where it has a limit."""
    quotas = []
    for folder in _cgroup_folders():
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            # With no limit, the file is absent, or the quota is "max" or -1.
            with suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    quotas.append(quota // period)
    return quotas


def _cgroup_folders() -> set[Path]:
    """Return the folders of the process's CPU cgroup and of its ancestors."""
    folders = set()
    with suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                relative = Path(path.lstrip("/"))
                folders |= {CGROUPS / controllers / part for part in (relative, *relative.parents)}
    return folders


def _is_dask_task() -> bool:
    with suppress(KeyError, ValueError):  # Dask is not in use, or this thread is no worker's
        sys.modules["distributed"].get_worker()
        return True
    return False
