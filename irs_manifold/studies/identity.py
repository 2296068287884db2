"""Describing solvers and functions as JSON data, so that a folder can tell if they changed."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np


def plain(value: Any, depth: int = 0) -> Any:
    """`value` as strict JSON data that differs when its content does. It is never run."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.random.Generator):
        return plain(value.bit_generator.state)
    if isinstance(value, ModuleType):
        return value.__name__
    if depth >= 8:  # an object that refers to itself
        return type(value).__name__
    if isinstance(value, FunctionType):  # lambdas and closures share their names
        code, cells = value.__code__, value.__closure__ or ()
        constants = [c for c in code.co_consts if isinstance(c, int | float | complex)]
        parts = [code.co_names, constants, value.__defaults__, [c.cell_contents for c in cells]]
        return [value.__qualname__, *plain(parts, depth)]
    if hasattr(value, "__qualname__"):  # a class or a built-in function
        return value.__qualname__
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if hasattr(value, "__dict__"):
        slots = {name: getattr(value, name, None) for name in getattr(value, "__slots__", ())}
        return {"class": type(value).__name__} | plain(vars(value) | slots, depth)
    return type(value).__name__ if type(value).__repr__ is object.__repr__ else repr(value)


def describe_function(function: Any) -> dict[str, Any]:
    """A digest for each part of a callable: its code, its helpers', and the values they use."""
    parts = {name: _digest(value) for name, value in _parts("", function, set())}
    return {"function": getattr(function, "__name__", type(function).__name__), "parts": parts}


def is_same(stored: Any, now: Any) -> bool:
    """Whether a stored description still holds. Of a function, the stored parts must."""
    if is_function(stored) and is_function(now):
        return stored["parts"].items() <= now["parts"].items()
    return bool(stored == now)


def is_function(description: Any) -> bool:
    return isinstance(description, dict) and description.keys() == {"function", "parts"}


def without_changes(stored: Any, now: Any) -> Any:
    """What a function changed by running, such as a counter or a cache, is no setting of it."""
    if not (is_function(stored) and is_function(now)):
        return stored
    kept = {name: part for name, part in stored["parts"].items() if now["parts"].get(name) == part}
    return stored | {"parts": kept}


def _parts(name: str, value: Any, seen: set[int]) -> Iterator[tuple[str, Any]]:
    if id(value) in seen:
        return
    used: dict[str, Any] = {}
    if isinstance(value, partial):
        used = {"function": value.func, "arguments": value.args, **value.keywords}
    elif isinstance(value, MethodType):
        used = {"function": value.__func__, "self": value.__self__}
    elif isinstance(value, FunctionType):
        codes = list(_with_nested(value.__code__))
        constants = [[c for c in code.co_consts if not isinstance(c, CodeType)] for code in codes]
        yield f"{name}()", [[(code.co_code, code.co_names) for code in codes], constants]
        used = {"defaults": (value.__defaults__, value.__kwdefaults__)}
        for variable in {n for code in codes for n in code.co_names} & value.__globals__.keys():
            item = value.__globals__[variable]
            imported = isinstance(item, FunctionType) and item.__module__ != value.__module__
            used[variable] = item.__qualname__ if imported else item
        for variable, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                used[variable] = cell.cell_contents
    else:
        yield name, value
        if isinstance(call := vars(type(value)).get("__call__"), FunctionType):
            used = {"__call__": call}
    for variable, item in used.items():
        yield from _parts(f"{name}.{variable}", item, seen | {id(value)})


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(plain(value)).encode()).hexdigest()[:16]
