"""Run the README's first block, then the rest of the package, where no extra is installed.

python bare.py BLOCK.py MAJOR_VERSION_OF_PYMC
"""

import importlib
import importlib.util
import pkgutil
import runpy
import sys

import arviz as az
import pymc as pm

import pymc_cubethin

if __name__ == "__main__":
    block, major = sys.argv[1:]
    assert pm.__version__.startswith(f"{major}."), pm.__version__
    assert "site-packages" in pymc_cubethin.__file__
    assert not any(map(importlib.util.find_spec, ["bambi", "dask", "nutpie", "pytest", "zarr"]))
    for module in pkgutil.walk_packages(pymc_cubethin.__path__, "pymc_cubethin."):
        importlib.import_module(module.name)

    made = runpy.run_path(block, run_name="__main__")
    idata, model, thinned = made["idata"], made["model"], made["thinned"]
    thinned.to_netcdf(path := f"thinned_{major}.nc", engine="h5netcdf")  # older xarray must be told
    print(az.summary(az.from_netcdf(path)))
    print(pymc_cubethin.compare(idata, thinned, model))
    print(pymc_cubethin.expectation(thinned, lambda posterior: posterior))
    print(pymc_cubethin.describe(thinned))
    pymc_cubethin.plot_emulated(made["band"])
    pymc_cubethin.plot_band(made["band"], runs=True)
    pymc_cubethin.plot_thinned(idata, thinned)
    pymc_cubethin.plot_weights(pymc_cubethin.reweight(idata, model))
