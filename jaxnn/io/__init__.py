"""Reading records and saving models."""

from jaxnn.io.models import load_model, save_model
from jaxnn.io.records import Record, read_record

__all__ = ["Record", "load_model", "read_record", "save_model"]
