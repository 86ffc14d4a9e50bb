"""The numbers inside nested tuples, dataclasses and arrays."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from hpcsolver.symbolic.graph import Scalar, Symbol

Branch = tuple[str | int, ...]  # the attributes and indices that lead to a number


def mapped(tree: Any, change: Callable[[Branch, Scalar], Scalar], branch: Branch = ()) -> Any:
    """Return a copy with each number changed. Text, truth values and None stay as they are."""
    if isinstance(tree, Symbol | int | float) and not isinstance(tree, bool):
        return change(branch, tree)
    if is_dataclass(tree) and not isinstance(tree, type):
        names = [field.name for field in fields(tree)]
        return replace(tree, **{n: mapped(getattr(tree, n), change, (*branch, n)) for n in names})
    if not isinstance(tree, tuple | np.ndarray):
        return tree
    items = [mapped(item, change, (*branch, k)) for k, item in enumerate(tree)]
    if isinstance(tree, np.ndarray):
        return np.array(items, dtype=object)
    return getattr(type(tree), "_make", tuple)(items)


def numbers(tree: Any) -> dict[Branch, Scalar]:
    """Return every number, by the way to it."""
    found: dict[Branch, Scalar] = {}
    mapped(tree, found.setdefault)
    return found


def skeleton(tree: Any) -> Any:
    """Return a copy that tells the kinds of things apart, and not their numbers."""
    return mapped(tree, lambda branch, number: 1.0)
