"""Where a fixed-point iteration goes next: to its last image, or to a mixture of several."""

from typing import NamedTuple

from jaxtyping import Array, PyTree

from jaxnn.linalg import anderson


class Unmixed(NamedTuple):
    image: PyTree

    def propose(self) -> tuple[PyTree, "Unmixed"]:
        return self.image, self

    def record(self, image: PyTree, residual: PyTree, is_new_map: Array | bool) -> "Unmixed":
        return Unmixed(image)


Mixing = Unmixed | anderson.Memory


def start(point: PyTree, depth: int) -> Mixing:
    return anderson.start(point, depth) if depth else Unmixed(point)
