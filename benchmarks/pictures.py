"""Draw the manual's examples of our plots, from the manual's own code.

python benchmarks/pictures.py
"""

import re
from pathlib import Path

import pymc_cubethin

ROOT = Path(__file__).parents[1]


def first_example(page):
    """Run the first block of Python on a page, and return its variables."""
    text = (ROOT / page).read_text(encoding="utf-8")
    variables = {}
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], variables)
    return variables


def save(axes, name):
    axes.flat[0].figure.savefig(ROOT / "docs" / "figures" / name, dpi=100)


if __name__ == "__main__":
    band = first_example("README.md")["band"]
    save(pymc_cubethin.plot_emulated(band.sel(day=[10, 25, 35, 45])), "plot_emulated.png")
    made = first_example("docs/pymc.md")
    names = ["mu", "tau", "theta"]
    axes = pymc_cubethin.plot_thinned(made["idata"], made["thinned"], var_names=names)
    save(axes, "plot_thinned.png")
