"""The modules inside a module."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax


def parts(node: Any) -> Iterator[eqx.Module]:
    """Every module in the pytree, at any depth, itself included."""
    if isinstance(node, eqx.Module):
        yield node
    is_inner = lambda child: isinstance(child, eqx.Module) and child is not node
    for child in filter(is_inner, jax.tree.leaves(node, is_leaf=is_inner)):
        yield from parts(child)


def is_ours(node: Any) -> bool:
    """Whether no part is of a user's class, whose arrays could mean anything."""
    return all(type(part).__module__.startswith("jaxnn.") for part in parts(node))
