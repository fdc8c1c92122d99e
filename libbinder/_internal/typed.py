"""Interfaces as data, for tools that have no class to go by."""

from libbinder._objects.interface import described_interfaces
from libbinder._typed import model
from libbinder._typed.codec import description
from libbinder._typed.codec.tags import BY_NAME as JAVA_TYPES
from libbinder._typed.model import conversions, framework
from libbinder._typed.model.declare import declaration_of
from libbinder._typed.model.holder import held_name

__all__ = [
    "JAVA_TYPES",
    "conversions",
    "declaration_of",
    "described_interfaces",
    "description",
    "framework",
    "held_name",
    "model",
]
