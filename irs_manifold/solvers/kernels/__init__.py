"""Hot loops compiled by Numba. Each has a NumPy twin in the solver that calls it."""

from functools import cache
from importlib import import_module
from types import ModuleType


@cache
def load(name: str) -> ModuleType | None:
    """The named kernel module, or None without the `fast` extra."""
    try:
        import_module("numba")
    except ImportError:
        return None
    return import_module(f"{__name__}.{name}")
