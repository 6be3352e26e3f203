"""What every function provides, and its conjugate."""

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

from jaxnn._support import checks, tree
from jaxnn.functions.maximiser import maximiser
from jaxnn.linalg.krylov import LinearMap
from jaxnn.operators.arguments import as_argument, convert_arguments, in_precision_of

_METHODS_OF_A_POINT = (
    "__call__", "value", "grad", "project", "conjugate_value", "conjugate_grad",
    "conjugate_project", "flat_part", "untilted", "conjugate_shrink",
)  # fmt: skip
NOT_CONVEX = "{} is not convex, so it has no {} that a solver could use."


@dataclasses.dataclass(frozen=True)
class Traits:
    """What is known of a function at trace time. Solvers are chosen and refused on these.

    A subclass of `Function` that sets `traits` declares all that is true, and nothing else.
    """

    finite: bool = True
    """Its domain is the whole space. Otherwise it overrides `project`."""
    smooth: bool = False
    """It has a Lipschitz gradient, at least on bounded sets."""
    strongly_convex: bool = False
    """Its conjugate is smooth. Values can still undo this: `convexity` is then zero."""
    separable: bool = False
    """It is a sum over the entries of one array, and both proxes take a step for each entry."""
    quadratic: bool = False
    """Its gradient is affine."""
    conjugate_finite: bool = False
    """Its conjugate is finite everywhere."""
    conjugate_quadratic: bool = False
    """Its conjugate's gradient is affine."""
    closed_conjugate: bool = False
    """`conjugate_value` and `conjugate_project` are exact and cheap, so a gap may use them."""
    convex: bool = True
    """It is convex. Otherwise it has no conjugate, and `convexity` is negative."""
    blockwise: bool = False
    """It is a sum over groups of rows of one array."""

    def replace(self, **changes: bool) -> "Traits":
        """A copy with the traits named in `changes` set, as in `replace(smooth=True)`."""
        return dataclasses.replace(self, **changes)


class Function(eqx.Module):
    """A closed function f of a pytree, by default convex. Its parameters are array leaves.

    A subclass needs `value` and `prox`. For a certified gap it adds `conjugate_value` and
    `conjugate_project`, and `project` if it can be infinite. Every other method is derived.
    `weight * f` is `Scaled(f, weight)`.

    x is an array or a pytree of arrays. The conjugate's argument y has its structure and shapes,
    and so has every point or gradient that is returned. A value is one real number. Gradients are
    for the real inner product Re⟨·, ·⟩.

    Callers may pass NumPy arrays, lists and numbers. Every method, a subclass's too, receives JAX
    arrays, with the parameters and the step in the precision of x.
    """

    # Equinox hashes the fields, and arrays have no hash, so `jax.jit` would refuse the methods.
    __hash__ = object.__hash__
    # NumPy then leaves `array * function` to `__rmul__`, which `calculus` defines.
    __array_ufunc__ = None
    __mul__: ClassVar[Callable[["Function", ArrayLike], "Function"]]
    __rmul__: ClassVar[Callable[["Function", ArrayLike], "Function"]]

    def __init_subclass__(cls, **options: Any):
        super().__init_subclass__(**options)
        _convert_arguments(cls)

    @abc.abstractmethod
    def value(self, x: PyTree) -> Array:
        """f(x), for an `x` in the domain. For an indicator this is zero."""

    @abc.abstractmethod
    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        """argmin_z f(z) + ‖z − x‖² / (2 step).

        Args:
            x: Any point, in the domain or not.
            step: One number, 0 or more. If f is `separable`, also an array that broadcasts to x.
        """

    # For a certificate.

    def project(self, x: PyTree) -> PyTree:
        """The point of the domain that is nearest to `x`."""
        return x

    def conjugate_value(self, y: PyTree) -> Array:
        """`f*(y)`, for a `y` in the domain of the conjugate; by default from an iteration."""
        x, step = maximiser(self.bind(y), y)
        return jnp.where(step > 0, tree.dot(x, y) - self.value(x), jnp.inf + tree.dot(y, y))

    def conjugate_project(self, y: PyTree) -> PyTree:
        """The point of the conjugate's domain that is nearest to `y`."""
        return y

    # Derived. The library's functions override these for speed, or for a tighter gap.

    @property
    def traits(self) -> Traits:
        """What solvers may assume of f.

        By default it is `finite` unless `project` is overridden, and has a `closed_conjugate` if
        `conjugate_value` and `conjugate_project` both are.
        """
        defines = lambda name: getattr(type(self), name) is not getattr(Function, name)
        has_conjugate = defines("conjugate_value") and defines("conjugate_project")
        return Traits(finite=not defines("project"), closed_conjugate=has_conjugate)

    def __call__(self, x: PyTree) -> Array:
        """f(x), for any `x`: infinite outside the domain, up to rounding."""
        if self.traits.finite:
            return self.value(x)
        nearest = self.project(x)
        distance = tree.norm(tree.sub(x, nearest))
        outside = distance > tree.eps(x) ** 0.6 * tree.norm((x, self.anchor()))
        value = jnp.where(outside, jnp.inf, self.value(nearest))
        return jnp.where(jnp.isnan(distance), jnp.nan, value)

    def grad(self, x: PyTree) -> PyTree:
        """∇f(x), or a subgradient of `value` at `x`; by default from `jax.grad`."""
        return tree.conj(jax.grad(self.value)(x))

    def lipschitz(self) -> tree.Scalar | None:
        """An L with ‖∇f(x) − ∇f(z)‖ ≤ L ‖x − z‖, or None if none is known."""
        return None

    def convexity(self) -> tree.Scalar:
        """An m for which f(x) − (m/2) ‖x‖² is convex; negative if f is not convex."""
        return 0.0

    def anchor(self) -> PyTree | None:
        """A point with the shape of x and the scale of the data, or None if f holds none."""
        return None

    def centre(self, zeros: PyTree) -> PyTree:
        """Where the data place x, such as a loss's target, given `zeros` shaped like x."""
        anchor = self.anchor()
        return self.project(zeros) if anchor is None else tree.add(zeros, anchor)

    def bind(self, x: PyTree) -> Self:
        """f, checked against an argument shaped like `x`, with closed-over values as leaves."""
        self._check(x)
        return self

    @property
    def conjugate(self) -> "Function":
        """The function `f*(y) = sup_x ⟨x, y⟩ − f(x)`. Raises `ValueError` if f is not convex."""
        if not self.traits.convex:
            raise ValueError(NOT_CONVEX.format(type(self).__name__, "conjugate"))
        return Conjugate(self)

    def conjugate_prox(self, y: PyTree, step: tree.Scalar) -> PyTree:
        """`argmin_z f*(z) + ‖z − y‖² / (2 step)`; by default `y − step prox(y / step, 1 / step)`.

        Args:
            y: Any point, in the conjugate's domain or not.
            step: One positive number. If f is `separable`, also an array that broadcasts to y.
        """
        return tree.axpy(-step, self.prox(tree.scale(1 / step, y), 1 / step), y)

    def conjugate_grad(self, y: PyTree) -> PyTree:
        """argmax_x ⟨x, y⟩ − f(x), which is the gradient of the conjugate at `y`."""
        return tree.conj(jax.grad(self.conjugate_value)(y))

    def flat_part(self, y: PyTree) -> PyTree | None:
        """The projection of `y` on the directions along which f is affine; None if it has none.

        The conjugate is finite only where this part of `untilted(y)` is zero.
        """
        return None

    def untilted(self, y: PyTree) -> PyTree:
        """`y` less the slope of f along its flat directions."""
        return y

    def conjugate_shrink(self, y: PyTree) -> tree.Scalar:
        """The largest t ≤ 1 that puts t `y`, less its flat part, in the conjugate's domain.

        It is 1 where f has no formula for it.
        """
        return 1.0

    # What only the library asks.

    def _check(self, x: PyTree) -> None:
        """Raise if the parameters do not fit an argument shaped like x."""

    def _rough(self, x: PyTree) -> "Function":
        """Itself, or where they are costly at this size, a stand-in that only estimates `value`
        and `conjugate_project`. It serves for scales and early gaps, and never for a bound.
        """
        return self

    def _majorant(self, x: PyTree) -> "Function":
        """A convex function that, up to a constant, lies above this one and touches it at x."""
        return self

    def _ignores_signs(self) -> bool:
        """Whether it is a penalty that depends only on the size of each entry."""
        return False

    def _entry_threshold(self) -> Array | None:
        """By how much a prox of unit step shrinks each entry, if that is all that it does."""
        return None

    def _off_flat(self, y: PyTree) -> PyTree:
        """y without its `flat_part`."""
        return y if (flat := self.flat_part(y)) is None else tree.sub(y, flat)

    def _curvatures(self, x: PyTree) -> PyTree:
        """The second derivative in each entry, of a smooth one that is separable."""
        return jax.jvp(self.grad, (x,), (jax.tree.map(jnp.ones_like, x),))[1]

    def _row_curvatures(self, x: PyTree) -> Array | None:
        """The diagonal of the Hessian, if it is a sum of smooth terms on the rows of a matrix."""
        return None

    def _hessian_root(self, x: PyTree) -> tuple[LinearMap, LinearMap]:
        """R and R*, for the Hessian R* R of a smooth one that is separable, or a sum over rows."""
        root = jax.tree.map(lambda leaf: jnp.sqrt(jnp.abs(leaf)), self._curvatures(x))
        scaled = lambda v: jax.tree.map(tree.scale, root, v)
        return scaled, scaled

    def _spectral_threshold(self) -> "SpectralThreshold | None":
        """The same for each singular value."""
        return None


class SpectralThreshold(NamedTuple):
    level: Array
    ignored: Array | None
    """Orthonormal rows, whose span the prox leaves alone."""


def _prepare(function: Function, x: PyTree, *rest: Any) -> tuple:
    x = as_argument(x)
    function._check(x)
    return in_precision_of(x, function), x, *rest


def _prepare_with_step(function: Function, x: PyTree, *rest: Any) -> tuple:
    function, x = _prepare(function, x)
    if not rest:
        return function, x
    step = rest[0]
    if not checks.is_traced(step):
        # This also holds under `jit`, where a Python number would otherwise become a tracer.
        with jax.ensure_compile_time_eval():
            step = checks.non_negative(step, "step")
    step = tree.scalar_like(step, x)
    if step.ndim:
        if not function.traits.separable:
            raise ValueError(f"{type(function).__name__} takes one `step`, not one for each entry.")
        checks.fits_leaves(x, step=step)
    return function, x, step, *rest[1:]


def _convert_arguments(cls: type) -> None:
    convert_arguments(cls, _METHODS_OF_A_POINT, _prepare)
    convert_arguments(cls, ("prox", "conjugate_prox"), _prepare_with_step)


_convert_arguments(Function)


def passed_on(name: str, to: str | None = None) -> Any:
    """The method `name`, as a call of that method of `self.function`, or of the one named `to`."""
    call = lambda self, *arguments: getattr(self.function, to or name)(*arguments)
    return functools.wraps(vars(Function)[name], updated=())(call)


class Conjugate(Function):
    """f*, from the conjugate methods of f."""

    function: Function

    value = passed_on("value", "conjugate_value")
    grad = passed_on("grad", "conjugate_grad")
    project = passed_on("project", "conjugate_project")
    conjugate_value = passed_on("conjugate_value", "value")
    conjugate_prox = passed_on("conjugate_prox", "prox")
    conjugate_grad = passed_on("conjugate_grad", "grad")
    conjugate_project = passed_on("conjugate_project", "project")

    @property
    def traits(self) -> Traits:
        own = self.function.traits
        return Traits(
            finite=own.conjugate_finite,
            smooth=own.strongly_convex,
            strongly_convex=own.smooth,
            separable=own.separable,
            quadratic=own.conjugate_quadratic,
            conjugate_finite=own.finite,
            conjugate_quadratic=own.quadratic,
            closed_conjugate=True,
            convex=own.convex,
            blockwise=own.blockwise,
        )

    @property
    def conjugate(self) -> Function:
        return self.function

    def prox(self, x: PyTree, step: tree.Scalar) -> PyTree:
        if not self.traits.finite:
            return self.function.conjugate_prox(x, step)
        # A weight of zero gives a step of zero, which Moreau's identity would divide by.
        moved = self.function.conjugate_prox(x, jnp.where(step == 0, 1, step))
        return tree.where(jnp.asarray(step == 0), x, moved)

    def lipschitz(self) -> tree.Scalar | None:
        return 1 / jnp.asarray(self.function.convexity()) if self.traits.smooth else None

    def convexity(self) -> tree.Scalar:
        bound = self.function.lipschitz()
        return 0.0 if bound is None else tree.ratio(1.0, bound)

    def anchor(self) -> PyTree | None:
        own = self.function.anchor()
        return None if own is None else tree.zeros_like(own)

    def _check(self, x: PyTree) -> None:
        self.function._check(x)

    def bind(self, x: PyTree) -> Self:
        return eqx.tree_at(lambda own: own.function, self, self.function.bind(x))
