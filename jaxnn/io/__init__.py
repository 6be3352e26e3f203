"""Reading records and saving models."""

from jaxnn.io.models import load_model, save_model

__all__ = ["load_model", "save_model"]
