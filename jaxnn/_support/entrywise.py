"""Whether a callable treats each entry by itself, as read from its traced program."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Var

_ENTRYWISE = frozenset({
    "abs", "add", "and", "asinh", "atan", "atanh", "cbrt", "clamp", "complex", "conj",
    "convert_element_type", "copy", "cos", "cosh", "div", "eq", "exp", "expm1", "ge", "gt", "imag",
    "integer_pow", "is_finite", "le", "log", "log1p", "logistic", "lt", "max", "min", "mul", "ne",
    "neg", "not", "or", "pow", "real", "rsqrt", "select_n", "sign", "sin", "sinh", "sqrt", "square",
    "stop_gradient", "sub", "tanh",
})  # fmt: skip
# The parameter under which each kind of call keeps its program.
_CALLS = {"jit": "jaxpr", "pjit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


def is_entrywise(function: Callable, *arguments: jax.ShapeDtypeStruct) -> bool:
    """Whether each entry of its result needs only that entry of each argument; False in doubt."""
    try:
        jaxpr = jax.make_jaxpr(lambda *given: function(*given))(*arguments).jaxpr
    except Exception:  # It need not take arguments of these shapes, and may refuse in any way.
        return False
    return _keeps_apart(jaxpr, set(jaxpr.invars), arguments[0].shape)


def _keeps_apart(jaxpr: Any, varying: set[Var], shape: tuple[int, ...]) -> bool:
    for equation in jaxpr.eqns:
        varies = [isinstance(given, Var) and given in varying for given in equation.invars]
        if not any(varies):
            continue
        if (name := equation.primitive.name) in _CALLS:
            inner = equation.params[_CALLS[name]].jaxpr
            passed = {
                var for var, is_varying in zip(inner.invars, varies, strict=True) if is_varying
            }
            is_apart = _keeps_apart(inner, passed, shape)
        else:
            is_apart = name in _ENTRYWISE
        if not is_apart or any(result.aval.shape != shape for result in equation.outvars):
            return False
        varying.update(equation.outvars)
    return True
