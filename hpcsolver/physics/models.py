"""Constitutive models. For each polymer mode the conformation C and the stress T obey

    upper-convected rate of C = -P(C) / λ          T = μP / λ · S(C)

and a model is its P and its S. C is always 3 × 3, so its trace counts all three directions.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Tensor = NDArray[Any]

IDENTITY = np.eye(3)
MODELS: dict[str, type[Model]] = {}


def plain_name(name: str) -> str:
    """Return a model's name without case or punctuation: Oldroyd-B and oldroyd_b are one."""
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass_transform(frozen_default=True)
class Model:
    """The base of every model. Defining a subclass makes its `name` available to jobs.

    Annotated attributes are its parameters, and become keys of `[[fluid.mode]]`. Write the
    methods with NumPy arithmetic and no `if`: they are traced once, differentiated and compiled.
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
        if "name" in vars(cls):
            MODELS[plain_name(cls.name)] = cls

    @classmethod
    def parameter_names(cls) -> list[str]:
        """Return the names of the model's own parameters."""
        return [field.name for field in fields(cls) if field.name != "name"]  # type: ignore[arg-type]

    def relaxation(self, conformation: Tensor) -> Tensor:
        """Return P(C), which vanishes at rest, where C = I."""
        raise NotImplementedError

    def stress(self, conformation: Tensor) -> Tensor:
        """Return S(C). Springs are Hookean unless a model says otherwise."""
        return conformation - IDENTITY

    def check(self) -> None:
        """Raise ValueError, saying what is allowed, if a parameter is out of range."""


class OldroydB(Model):
    """Hookean dumbbells, P = C - I. With no solvent, the upper-convected Maxwell fluid."""

    name = "oldroyd-b"

    def relaxation(self, conformation: Tensor) -> Tensor:
        return conformation - IDENTITY


class Giesekus(Model):
    """Drag that depends on direction, P = C - I + α (C - I)². Giesekus (1982)."""

    name = "giesekus"
    alpha: float

    def relaxation(self, conformation: Tensor) -> Tensor:
        stretch = conformation - IDENTITY
        return stretch + self.alpha * (stretch @ stretch)

    def check(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {self.alpha:g}")


class PhanThienTanner(Model):
    """A network whose junctions break faster as it stretches."""

    epsilon: float

    def check(self) -> None:
        if self.epsilon < 0:
            raise ValueError(f"epsilon must be 0 or more, not {self.epsilon:g}")


class LinearPTT(PhanThienTanner):
    """P = (1 + ε (tr C - 3)) (C - I). Phan-Thien and Tanner (1977)."""

    name = "ptt-linear"

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * (1 + self.epsilon * (np.trace(conformation) - 3))


class ExponentialPTT(PhanThienTanner):
    """P = exp(ε (tr C - 3)) (C - I). Phan-Thien (1978)."""

    name = "ptt-exponential"

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * np.exp(self.epsilon * (np.trace(conformation) - 3))


class FiniteExtension(Model):
    """Dumbbells that cannot stretch beyond tr C = L². Their spring gives both P and S."""

    max_extension_squared: float

    def stress(self, conformation: Tensor) -> Tensor:
        return self.relaxation(conformation)

    def slack(self, conformation: Tensor) -> Any:
        """Return L² - tr C, or NaN beyond full stretch, where the equations have false roots."""
        return np.sqrt(self.max_extension_squared - np.trace(conformation)) ** 2

    def check(self) -> None:
        if self.max_extension_squared <= 3:
            raise ValueError(
                f"max_extension_squared must exceed 3, not {self.max_extension_squared:g}"
            )


class FeneCR(FiniteExtension):
    """P = k (C - I), k = (L² - 3) / (L² - tr C). Chilcott and Rallison (1988)."""

    name = "fene-cr"

    def relaxation(self, conformation: Tensor) -> Tensor:
        stiffness = (self.max_extension_squared - 3) / self.slack(conformation)
        return (conformation - IDENTITY) * stiffness


class FeneP(FiniteExtension):
    """P = k C - a I, k = L² / (L² - tr C), a = L² / (L² - 3). Bird, Dotson and Johnson (1980)."""

    name = "fene-p"

    def relaxation(self, conformation: Tensor) -> Tensor:
        limit = self.max_extension_squared
        # k C - a I, arranged so that nothing cancels near rest.
        swelling = IDENTITY * ((np.trace(conformation) - 3) / (limit - 3))
        return (conformation - IDENTITY + swelling) * (limit / self.slack(conformation))


BUILT_IN = dict(MODELS)  # as they are before a user's class can take one of the names
