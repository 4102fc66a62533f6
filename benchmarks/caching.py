"""Keep slow, seeded results between runs, outside the repository."""

import os
import pickle
from pathlib import Path

HOME = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "pymc_cubethin")


def cached(name, make):
    """Return make(), computing it only if no file of this name holds it yet."""
    path = HOME / f"{name}.pickle"
    if not path.exists():
        HOME.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(make()))
        partial.replace(path)
    return pickle.loads(path.read_bytes())
