"""Other libraries' containers as NumPy arrays that JAX takes. `checks.as_array` is the way in."""

import datetime
import math
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxnn._support import buffers, memory

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
# About how many arrays the size of its data a solve holds.
_COPIES = 16
_LONGEST_SIDE = 8192
_LARGE = 100_000


def is_sparse(matrix: Any) -> bool:
    return any(hasattr(matrix, name) for name in ("tocoo", "to_bcoo", "sum_duplicates"))


def is_host_operator(value: Any) -> bool:
    """Whether this is a SciPy `LinearOperator`, or behaves as one."""
    return hasattr(value, "matvec") and len(getattr(value, "shape", ())) == 2


def on_host(value: Any, name: str) -> np.ndarray:
    """A plain real or complex array, with NaN for whatever marked an entry as missing."""
    if is_host_operator(value):
        value = _entries_of(value, name)
    try:
        array = _unwrapped(value)
        kinds = set(map(type, array.flat)) if array.dtype == object else {array.dtype.type}
        if not any(issubclass(kind, _TIMES) for kind in kinds):
            return _as_numbers(array, kinds)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"`{name}` must be a number or a rectangular array of numbers, "
            f"not this {type(value).__name__}: {error}"
        ) from None
    raise ValueError(
        f"`{name}` holds dates or durations. Turn them into numbers in a unit of your choice, "
        'such as `(t - t.min()) / np.timedelta64(1, "s")`.'
    )


def _unwrapped(value: Any) -> np.ndarray:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(value, pandas.DataFrame | pandas.Series):
        columns = list(value.dtypes) if value.ndim == 2 else [value.dtype]
        plain: list[Any] = [getattr(dtype, "numpy_dtype", dtype) for dtype in columns]
        is_numeric = all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in plain)
        if is_numeric and not all(isinstance(dtype, np.dtype) for dtype in columns):
            common = np.result_type(*plain)
            return value.to_numpy(common if common.kind == "f" else float, na_value=np.nan)
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        return np.asarray([_unwrapped(row) for row in value])
    if np.ma.isMaskedArray(value) and value.dtype.kind not in "mM":
        value = np.ma.filled(value if value.dtype.kind in "fc" else value.astype(object), np.nan)
    return np.asarray(value)


def _as_numbers(array: np.ndarray, kinds: set[type]) -> np.ndarray:
    pandas = sys.modules.get("pandas")
    if pandas and type(pandas.NA) in kinds:
        array = np.where(pandas.isna(array), np.nan, array)
    if array.dtype.kind in "fc":
        return array
    # Integers are converted here, where one of 64 bits cannot wrap.
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(complex if is_complex else float)


def on_device(array: np.ndarray, dtype: np.dtype) -> jax.Array:
    """A copy in `dtype`. On a large array, `jnp.asarray` takes ten times as long as one copy."""
    if array.size < _LARGE or isinstance(jnp.asarray(np.zeros(0, dtype)), jax.core.Tracer):
        return jnp.asarray(array.astype(dtype, copy=False))
    # A CPU takes over an aligned array as it is, so it must not be the user's own.
    copy = buffers.aligned_empty(array.shape, dtype)
    buffers.copy_into(copy, array)
    return jax.device_put(copy)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """The nearest of the single and double precisions that JAX has switched on."""
    single, double = (np.complex64, complex) if dtype.kind == "c" else (np.float32, float)
    is_single = dtype.itemsize <= np.dtype(single).itemsize
    return jax.dtypes.canonicalize_dtype(single if is_single else double)


def rounded(array: np.ndarray, dtype: Any, name: str, may_overflow: bool = False) -> np.ndarray:
    """The array in `dtype`, unless that would make an entry infinite, or all of them zero."""
    limits = np.finfo(dtype)
    if array.dtype.itemsize <= np.dtype(dtype).itemsize:
        return array.astype(dtype, copy=False)
    advice = "Change its units" + (
        ', or give float64 data after `jax.config.update("jax_enable_x64", True)`.'
        if limits.bits < 64
        else "."
    )
    try:
        with np.errstate(over="ignore" if may_overflow else "raise", under="ignore"):
            result = array.astype(dtype)
    except FloatingPointError:
        raise ValueError(
            f"`{name}` holds values too large for {limits.dtype}, which ends at "
            f"{limits.max:.1e}. {advice}"
        ) from None
    # XLA flushes subnormal numbers to zero. The first entry usually settles the matter.
    is_in_doubt = array.size and not abs(result.flat[0]) >= limits.tiny
    if is_in_doubt and 0 < np.fmax.reduce(np.abs(array), axis=None) < limits.tiny:
        raise ValueError(
            f"`{name}` is too small for {limits.dtype}, in which anything below "
            f"{limits.tiny:.1e} is zero. {advice}"
        )
    return result


def filled(matrix: Any, name: str, unstored: float = 0.0) -> Any:
    """A SciPy or JAX sparse array in full. Entries stored more than once add up."""
    needed = _COPIES * math.prod(matrix.shape) * memory.float_bytes()
    what = f"`{name}` is sparse, but is needed in full. Solving at shape {matrix.shape}"
    memory.require(needed, what, "Keep fewer rows or columns.")
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        values = on_host(entries.data, name)
        full = np.full(matrix.shape, unstored, values.dtype)
        full[entries.coords] = 0
        np.add.at(full, entries.coords, values)
        return full
    entries = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
    marks = type(entries)((jnp.ones(entries.data.shape), entries.indices), shape=entries.shape)
    return jnp.where(marks.todense() > 0, entries.todense(), unstored)


def wrapped_matrix(operator: Any) -> Any:
    """The matrix that `aslinearoperator` was given, or else the operator itself."""
    is_wrapper = type(operator).__name__ == "MatrixLinearOperator"
    return operator.A if is_wrapper else operator


def _entries_of(operator: Any, name: str) -> np.ndarray:
    """One product for each column, since a solver's step cannot call back to the host."""
    if (matrix := wrapped_matrix(operator)) is not operator:
        return np.asarray(filled(matrix, name)) if is_sparse(matrix) else matrix
    rows, columns = map(int, operator.shape)
    if columns * max(rows, columns) > _LONGEST_SIDE**2:
        raise ValueError(
            f"`{name}` is a LinearOperator, which JAX cannot trace, and shape {(rows, columns)} is "
            "too large to turn into a matrix. Pass a SciPy sparse matrix, or write the product "
            "with `jax.numpy` and pass `operators.Linear(product, like=x)`."
        )
    declared = np.dtype(getattr(operator, "dtype", None))
    dtype = declared if declared.kind in "fc" else np.dtype(float)
    product = lambda x: np.asarray(operator.matvec(x)).reshape(rows)
    matrix = np.stack([product(np.eye(1, columns, k, dtype)[0]) for k in range(columns)], axis=1)
    probe = np.random.default_rng(0).standard_normal(columns).astype(dtype)
    error = np.abs(product(probe) - matrix @ probe)
    if error.max(initial=0) > 1e-3 * np.abs(matrix).max(initial=0) * np.abs(probe).sum():
        raise ValueError(f"The `matvec` of `{name}` is not linear.")
    return matrix.astype(np.result_type(dtype, 1j) if np.iscomplexobj(matrix) else dtype)
