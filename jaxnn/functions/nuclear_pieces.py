"""The nuclear norm of a very wide matrix that is held in pieces."""

from jaxtyping import Array

from jaxnn._support import tree
from jaxnn._support.control import with_derivative_of
from jaxnn.functions.base import Function
from jaxnn.functions.nuclear import NuclearNorm
from jaxnn.linalg import spectral
from jaxnn.linalg.pieces import Pieces, cut, join
from jaxnn.linalg.rowspace import project_pieces_on


class NuclearNormOfPieces(Function):
    """`whole` of the joined pieces. `conjugate_prox`, which ADMM repeats, never joins them."""

    whole: NuclearNorm
    bases: Pieces | None

    def __init__(self, whole: NuclearNorm, widths: list[int]):
        self.whole = whole
        self.bases = None if whole.basis is None else cut(whole.basis, widths)

    def value(self, x: Pieces) -> Array:
        return self.whole.value(join(x))

    def prox(self, x: Pieces, step: tree.Scalar) -> Pieces:
        return _cut_like(x, self.whole.prox(join(x), step))

    def conjugate_prox(self, y: Pieces, step: tree.Scalar) -> Pieces:
        counted = y if self.bases is None else tree.sub(y, project_pieces_on(y, self.bases))
        clipped = spectral.clip_pieces(counted, self.whole.weight)
        return with_derivative_of(clipped, _cut_like(y, self.whole.conjugate_prox(join(y), step)))


def _cut_like(pieces: Pieces, matrix: Array) -> Pieces:
    return cut(matrix, (piece.shape[1] for piece in pieces))
