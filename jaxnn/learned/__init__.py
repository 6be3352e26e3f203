"""Solvers unrolled into networks of a few layers, and their training."""

from jaxnn.learned.lista import ALISTA, LISTA, LISTACP, LISTACPSS
from jaxnn.learned.network import Network
from jaxnn.learned.storage import load, save
from jaxnn.learned.training import train
from jaxnn.learned.unrolling import unroll

__all__ = ["ALISTA", "LISTA", "LISTACP", "LISTACPSS", "Network", "load", "save", "train", "unroll"]
