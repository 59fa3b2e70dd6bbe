"""Refusing an argument of the wrong type by its annotation, before it fails somewhere deep.

Only Python's own numbers, text and containers are judged. Any other object may be a tracer, or a
user's class that does the job.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from functools import wraps
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from chemp_jax.core.errors import InputError

_NUMBERS = (bool, int, float, complex)
_LISTS = (tuple, list, range)


def type_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, raising InputError for an argument that its annotation rules out."""
    parameters = inspect.signature(function).parameters.values()
    hints = {p.name: p.annotation for p in parameters if p.annotation is not p.empty}
    in_order = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        for name, value in (*zip(in_order, args, strict=False), *kwargs.items()):
            require_type(name, value, hints.get(name, Any))
        return function(*args, **kwargs)

    return checked


def require_field_types(instance: Any) -> None:
    """Refuse a field of a dataclass whose value its annotation rules out."""
    for field in fields(instance):
        require_type(field.name, getattr(instance, field.name), field.type)


def require_type(name: str, value: object, annotation: Any) -> None:
    """Refuse a number, text or container that cannot stand for `annotation`."""
    if type(value) in (*_NUMBERS, *_LISTS, str, dict) and not _admits(annotation, value):
        names = (_in_words(kind) for kind in _members(annotation) if kind is not NoneType)
        wanted = " or ".join(dict.fromkeys(names))
        raise InputError(f"{name} must be {wanted}, not the {type(value).__name__} {value!r:.40}")


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _admits(annotation: Any, value: object) -> bool:
    for member in _members(annotation):
        kind = get_origin(member) or member
        if member is Any or not isinstance(kind, type):
            return True
        if _is_array(kind) or kind in _NUMBERS:
            fits = isinstance(value, _NUMBERS + _LISTS * _is_array(kind))
        elif kind is str or hasattr(kind, "__fspath__"):
            fits = isinstance(value, str)
        elif issubclass(kind, Mapping):
            fits = isinstance(value, dict)
        elif issubclass(kind, _LISTS) or kind in (Sequence, Iterable, Collection):
            # NumPy takes one number for a shape, or for a list of one.
            fits = isinstance(value, _LISTS + _NUMBERS)
        else:
            fits = kind is object
        if fits:
            return True
    return False


def _is_array(kind: type) -> bool:
    return kind.__module__.startswith(("jax", "numpy"))


def _in_words(member: Any) -> str:
    kind = get_origin(member) or member
    if kind in _NUMBERS or _is_array(kind):
        return "an array" if _is_array(kind) else "a number"
    return "text" if kind is str else kind.__name__
