"""All that we know of other libraries by a name in a string, or by a private attribute.

If such a name changes upstream, nothing raises: a check or a fast path is just turned off. So they
are all here, and `tests/test_upstream.py` shows on both stacks that each still matches. This module
imports none of those libraries.
"""

import importlib
from collections.abc import Callable
from typing import Any

# xarray, ArviZ and Dask


def is_in_memory(variable: Any) -> bool:
    """Tell whether an xarray Variable holds its values. If not, they are read as from a file."""
    return bool(getattr(variable, "_in_memory", False))


def is_inference_data(data: Any) -> bool:
    """Tell whether this is the container of ArviZ 0.x, a class that ArviZ 1.x lacks."""
    return any(cls.__name__ == "InferenceData" for cls in type(data).__mro__)


def arviz_rounding() -> Callable[[Any, int | str], Any] | None:
    """Return the function (table, digits) -> table by which ArviZ 1.x rounds a summary, if any."""
    try:
        module = importlib.import_module("arviz_stats.summary")  # the function hides its module
    except ImportError:
        return None
    if not hasattr(module, "_build_fmt_map"):
        return getattr(module, "_round_summary", None)

    def rounded(table: Any, digits: int | str) -> Any:
        return module.SummaryDataFrame(table, fmt_map=module._build_fmt_map(table, digits))

    return rounded


def is_cluster_scheduler(scheduler: Any) -> bool:
    """Tell whether Dask's active scheduler is a method of a `distributed.Client`."""
    return hasattr(getattr(scheduler, "__self__", None), "scatter")


# PyTensor. Its classes for named dimensions (`pytensor.xtensor`) are known by name only, because
# importing them raises a warning on PyTensor 2.


def has_named_dims(variable: Any) -> bool:
    """Tell whether a graph variable carries dimension names, as those of `pymc.dims` do."""
    return hasattr(variable.type, "dims")


def converts_named_dims(op: Any) -> bool:
    """Tell whether an Op does nothing but attach dimension names to a tensor, or take them off."""
    return type(op).__name__ in ("XTensorFromTensor", "TensorFromXTensor")


def scalar_op_of(op: Any) -> Any:
    """Return the scalar operation that an elementwise Op or a reduction applies, or None."""
    return getattr(op, "scalar_op", None)


def core_op_of(op: Any) -> Any:
    """Return the Op that this one repeats over leading or named dimensions, or else this one."""
    return getattr(op, "core_op", op)


def is_from_pytensor(op: Any) -> bool:
    """Tell whether the class of an Op is defined in PyTensor."""
    return type(op).__module__.startswith("pytensor.")


def overrides_gradient(op: Any) -> bool:
    """Tell whether an OpFromGraph was given a derivative to use in place of that of its graph."""
    # The attributes are `lop_overrides` and others on PyTensor 2, `pullback_overrides` on 3.
    return any(value for name, value in vars(op).items() if name.endswith("_overrides"))


def numpy_equivalent(scalar_op: Any, n_inputs: int) -> Callable[..., Any] | None:
    """Return the NumPy or SciPy function that a scalar Op names for this many inputs, if any."""
    specification = getattr(scalar_op, "nfunc_spec", None)
    if specification is None:
        return None
    path, expected_inputs, _ = specification
    if expected_inputs != n_inputs:
        return None
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module or "numpy"), name)


def has_gufunc(blockwise: Any) -> bool:
    """Tell whether a Blockwise Op names a NumPy function that takes all its blocks in one call."""
    return bool(blockwise.gufunc_spec or getattr(blockwise.core_op, "gufunc_spec", None))


# PyMC, and the libraries that are built on it


def is_from_pymc(op: Any) -> bool:
    """Tell whether the class of an Op is defined in PyMC."""
    return type(op).__module__.startswith("pymc.")


def model_base_class(model_class: type) -> type:
    """Return the class of all PyMC models, given `pm.Model`. A frozen model is no `pm.Model`."""
    for base in model_class.__mro__:
        if base.__name__ == "BaseModel":
            return base
    return model_class


def is_bambi_model(model: Any) -> bool:
    """Tell whether an object's class, or one that it inherits from, is defined in Bambi."""
    return any(cls.__module__.split(".")[0] == "bambi" for cls in type(model).__mro__)


def is_bart(op: Any) -> bool:
    """Tell whether an Op is that of a BART variable. PyMC-BART names its class `BART_<name>`."""
    return "BART" in type(op).__name__
