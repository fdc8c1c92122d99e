"""Interfaces as data, for tools that have no class to go by."""

from libbinder._objects.interface import described_interfaces
from libbinder._typed import model
from libbinder._typed.codec import description
from libbinder._typed.model import conversions
from libbinder._typed.model.declare import declaration_of
from libbinder._typed.model.holder import held_name

__all__ = [
    "conversions",
    "declaration_of",
    "described_interfaces",
    "description",
    "held_name",
    "model",
]
