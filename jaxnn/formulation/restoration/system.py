"""K* W K + ρ D* D + shift, the matrix of a restoration's x-update. W holds the fit's weights."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxnn._support import tree
from jaxnn.formulation import scales
from jaxnn.formulation.restoration.terms import Terms
from jaxnn.linalg.filters import cosine_filter, fourier_filter
from jaxnn.operators import FiniteDifference
from jaxnn.operators.convolution_gram import ConvolutionGram, quick_gram
from jaxnn.operators.spectrum import Spectrum


def fit_spectrum(terms: Terms, like: Array) -> Spectrum:
    """Of K* W K. If K has none, its typical gain stands in."""
    if (spectrum := terms.K._gram_spectrum()) is None:
        diagonal = terms.K.gram_diagonal()
        is_scalar = diagonal is not None and not jnp.ndim(diagonal)
        value = diagonal if diagonal is not None and is_scalar else scales.gain(terms.K, like) ** 2
        spectrum = Spectrum(jnp.full((1,) * like.ndim, value), jnp.asarray(is_scalar), False)
    return tree.with_precision(spectrum, tree.real_dtype(like)).weighted(terms.fit.weights)


class Shortcut(NamedTuple):
    """K* W K as `weight` times a product that is cheaper than K and its adjoint."""

    gram: ConvolutionGram
    weight: Array
    """Zero if the fit's weights differ, and the shortcut is of no use."""


def fit_shortcut(terms: Terms) -> Shortcut | None:
    if (gram := quick_gram(terms.K)) is None:
        return None
    weight = terms.fit.lipschitz()
    return Shortcut(gram, jnp.where(terms.fit.convexity() == weight, weight, 0))


class System(eqx.Module):
    terms: Terms
    spectrum: Spectrum
    penalty: Array
    shift: tree.Scalar = 0.0
    shortcut: Shortcut | None = None
    """Each use of it is compiled, so it is for products that are repeated."""

    def fit_part(self, x: Array) -> Array:
        plain = lambda: self.terms.K.adjoint(tree.scale(self.terms.fit.weights, self.terms.K(x)))
        if self.shortcut is None:
            return plain()
        gram, weight = self.shortcut
        return lax.cond(weight > 0, lambda: tree.scale(weight, gram(x)), plain)

    def __call__(self, x: Array) -> Array:
        D = self.terms.D
        rough = D.adjoint(D(x)) if isinstance(D, FiniteDifference) else x
        return tree.axpy(self.shift, x, tree.axpy(self.penalty, rough, self.fit_part(x)))

    def precondition(self, residual: Array) -> Array:
        """The inverse of the nearest matrix that the spectrum's transform diagonalises."""
        D, is_periodic = self.terms.D, self.spectrum.is_periodic
        rough = D._gram_values(is_periodic, residual) if isinstance(D, FiniteDifference) else 1.0
        gains = tree.ratio(1.0, self.spectrum.values + self.penalty * rough + self.shift)
        return (fourier_filter if is_periodic else cosine_filter)(gains, residual)

    def surplus(self, x: Array) -> Array:
        """That matrix less this one, times x, if the spectrum is exact. It is semidefinite."""
        if self.spectrum.is_periodic and isinstance(self.terms.D, FiniteDifference):
            return tree.scale(self.penalty, self.terms.D._seam(x))
        return jnp.zeros_like(x)
