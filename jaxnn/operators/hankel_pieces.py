"""The block Hankel matrix of a long signal, in pieces."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxnn.linalg.pieces import Pieces, total
from jaxnn.operators.base import Operator
from jaxnn.operators.hankel import Hankel


class HankelPieces(Operator):
    """x ↦ the columns of `whole(x)`, as `count` matrices side by side."""

    whole: Hankel
    count: int = eqx.field(static=True)

    def _parts(self) -> list[tuple[int, int, Hankel]]:
        """For each piece, the samples that it starts and stops at, and its own operator."""
        rows, channels = self.whole.rows, self.whole.shape[1:]
        edges = (self.whole._columns * index // self.count for index in range(self.count + 1))
        spans = ((start, stop + rows - 1) for start, stop in itertools.pairwise(edges))
        return [(start, stop, Hankel((stop - start, *channels), rows)) for start, stop in spans]

    @property
    def widths(self) -> list[int]:
        return [part._columns * part._block[1] for *_, part in self._parts()]

    def __call__(self, x: Array) -> Pieces:
        return tuple(part(x[start:stop]) for start, stop, part in self._parts())

    def adjoint(self, y: Pieces) -> Array:
        samples, *channels = self.whole.shape
        return total(
            jnp.pad(part.adjoint(piece), [(start, samples - stop), *[(0, 0)] * len(channels)])
            for (start, stop, part), piece in zip(self._parts(), y, strict=True)
        )

    def norm_bound(self) -> float:
        return self.whole.norm_bound()

    def input_like(self) -> jax.ShapeDtypeStruct:
        return self.whole.input_like()

    def gram_diagonal(self) -> Array:
        return self.whole.gram_diagonal()
