"""Print the lowest version of each dependency that pyproject.toml allows on this Python."""

import sys
import tomllib
from pathlib import Path

# The new stack starts at PyMC 6.0, which sets these limits itself.
NEW = {"pymc": "6.0", "pytensor": "3.0", "arviz": "1.1", "scipy": "1.13"}

declared = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
lowest = dict(line.split(">=") for line in declared["dependencies"] if ">=" in line)
for name, version in (lowest | (NEW if sys.version_info >= (3, 12) else {})).items():
    print(f"{name}=={version}.*")
