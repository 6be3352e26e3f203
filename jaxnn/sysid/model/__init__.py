"""The model that users get."""

from jaxnn.sysid.model.state_space import ARRAYS, LABELS, StateSpace

__all__ = ["ARRAYS", "LABELS", "StateSpace"]
