"""Constitutive models. For each polymer mode the conformation C and the stress T obey

    upper-convected rate of C = -P(C) / λ          T = μP / λ · S(C)

and a model is its P and its S. C is always 3 × 3, so its trace counts all three directions.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from hpcsolver.symbolic.graph import if_less

Tensor = NDArray[Any]

IDENTITY = np.eye(3)
LEAST_CREEP = 1e-5  # of Saramito's solid: the error that this leaves in a flow curve
MODELS: dict[str, type[Model]] = {}
NO_KEYS = ("name", "local")


def plain_name(name: str) -> str:
    """Return a model's name without case or punctuation: Oldroyd-B and oldroyd_b are one."""
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Law:
    """A formula whose annotated attributes are its parameters, and keys of the job."""

    name: ClassVar[str]
    known: ClassVar[dict[str, Any]]  # the laws of the same kind, by their plain names

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)
        if "name" in vars(cls):
            cls.known[plain_name(cls.name)] = cls

    @classmethod
    def parameter_names(cls) -> list[str]:
        """Return the names of its own parameters, as a job gives them."""
        return [entry.name for entry in fields(cls) if entry.name not in NO_KEYS]  # type: ignore[arg-type]

    def check(self) -> None:
        """Raise ValueError, saying what is allowed, if a parameter is out of range."""

    def _require(self, *, positive: str = "", not_negative: str = "") -> None:
        for name in positive.split():
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} must be above 0, not {getattr(self, name):g}")
        for name in not_negative.split():
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name):g}")


@dataclass(frozen=True)
class Local:
    """What a model may read beside C, as `self.local`.

    Whatever multiplies λ, such as a change of temperature, multiplies a model's own times too. So
    it sees its mode as the job gives it, and rates that are higher by that factor.
    """

    viscosity: Any
    relaxation_time: Any
    temperature: Any = 0.0
    pressure: Any = 0.0
    strain_rate: Any = None  # the tensor ε
    scalars: Any = ()  # the values of the model's own, in their order

    @property
    def modulus(self) -> Any:
        """μP / λ."""
        return self.viscosity / self.relaxation_time

    @property
    def shear_rate(self) -> Any:
        """γ̇ = √(2 ε:ε). The tiny number keeps its derivative finite at rest."""
        return np.sqrt(2 * np.sum(self.strain_rate * self.strain_rate) + 1e-200)


class Model(Law):
    """The base of every model. Defining a subclass makes its `name` available to jobs.

    Annotated attributes are its parameters, and become keys of `[[fluid.mode]]`. Write the
    methods with NumPy arithmetic and no `if`: they are traced once, differentiated and compiled.
    `relaxation`, `yielded` and `scalar_rates` may also read `self.local`.
    """

    known: ClassVar[dict[str, Any]] = MODELS
    scalars: ClassVar[
        dict[str, float]
    ] = {}  # that the flow carries: their names and values at rest
    local: Any = field(default=None, kw_only=True, repr=False)  # a Local, if it reads any

    @staticmethod
    def inverse(tensor: Tensor) -> Tensor:
        """Return that of a 3 × 3 tensor. NumPy's own cannot be traced."""
        cofactors = np.cross(tensor[[1, 2, 0]], tensor[[2, 0, 1]])
        return np.asarray(cofactors.T * (1 / (cofactors[0] @ tensor[0])))

    def scalar_rates(self, conformation: Tensor) -> Sequence[Any]:
        """Return the rate of change of each of `scalars` in a particle."""
        return ()

    @classmethod
    def for_mode(cls, given: dict[str, float], viscosity: float, relaxation_time: float) -> Self:
        """Return the model of a job's mode. Raise ValueError if the numbers do not go together."""
        return cls(**given)

    def at_modulus(self, modulus: float) -> Self:
        """Return the model for its mode's μP / λ, which is higher on the way from Stokes flow."""
        return self

    def rounded(self, viscous_stress: float) -> Self:
        """Return the model with any yield stress rounded off, given μP δ. Others return self."""
        return self

    def strain_share(self) -> float:
        """Return the share of the strain rate ε that deforms the polymer. It follows all spin."""
        return 1.0

    def yielded(self, conformation: Tensor) -> Any:
        """Return λ over the time for which it remembers. That falls towards 0 in a solid."""
        return 1.0

    def relaxation(self, conformation: Tensor) -> Tensor:
        """Return P(C), which vanishes at rest, where C = I."""
        raise NotImplementedError

    def stress(self, conformation: Tensor) -> Tensor:
        """Return S(C). Springs are Hookean unless a model says otherwise."""
        return conformation - IDENTITY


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
    """A network whose junctions break faster as it stretches, and which may slip.

    It is deformed by ∇u - ξ ε(u), and S = (C - I) / (1 - ξ).
    """

    epsilon: float
    xi: float = field(default=0.0, kw_only=True)

    def strain_share(self) -> float:
        return 1 - self.xi

    def stress(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) / self.strain_share()

    def breakage(self, conformation: Tensor) -> Any:
        """Return ε tr S."""
        return self.epsilon / self.strain_share() * (np.trace(conformation) - 3)

    def check(self) -> None:
        self._require(not_negative="epsilon")
        if not 0 <= self.xi < 1:
            raise ValueError(
                f"xi must be at least 0 and below 1, not {self.xi:g}. It is -2 N2 / N1 in slow "
                "shear, about 0.1 to 0.3 for a melt"
            )


class LinearPTT(PhanThienTanner):
    """P = (1 + ε tr S) (C - I). Phan-Thien and Tanner (1977)."""

    name = "ptt-linear"

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * (1 + self.breakage(conformation))


class ExponentialPTT(PhanThienTanner):
    """P = exp(ε tr S) (C - I). Phan-Thien (1978)."""

    name = "ptt-exponential"

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * np.exp(self.breakage(conformation))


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
    """P = k (C - I), k = (L² - c) / (L² - tr C). Chilcott and Rallison (1988).

    With c = 3, k is 1 at rest. Any other c is that fluid with the time λ (L² - 3) / (L² - c).
    """

    name = "fene-cr"
    spring_offset: float = 3.0  # c

    def relaxation(self, conformation: Tensor) -> Tensor:
        stiffness = (self.max_extension_squared - self.spring_offset) / self.slack(conformation)
        return (conformation - IDENTITY) * stiffness

    def check(self) -> None:
        super().check()
        if not 0 <= self.spring_offset <= 3:
            raise ValueError(
                f"spring_offset must lie between 0 and 3, not {self.spring_offset:g}. With 0, the "
                "spring's stiffness is L² / (L² - tr C)"
            )


class FeneP(FiniteExtension):
    """P = k C - a I, k = L² / (L² - tr C), a = L² / (L² - 3). Bird, Dotson and Johnson (1980)."""

    name = "fene-p"

    def relaxation(self, conformation: Tensor) -> Tensor:
        limit = self.max_extension_squared
        # k C - a I, arranged so that nothing cancels near rest.
        swelling = IDENTITY * ((np.trace(conformation) - 3) / (limit - 3))
        return (conformation - IDENTITY + swelling) * (limit / self.slack(conformation))


class Tube(Model):
    """Entangled chains, which lose their stretch Λ = √(tr C / 3) sooner than their orientation.

    A job gives `stretch_time`. Only r = λ / stretch_time is kept, so that whatever multiplies λ,
    such as a change of temperature, multiplies both.
    """

    time_ratio: float

    @classmethod
    def parameter_names(cls) -> list[str]:
        return ["stretch_time" if n == "time_ratio" else n for n in super().parameter_names()]

    @classmethod
    def for_mode(cls, given: dict[str, float], viscosity: float, relaxation_time: float) -> Self:
        others = dict(given)
        time = others.pop("stretch_time")
        if time < 0 or (time == 0 and relaxation_time > 0):
            raise ValueError(
                f"stretch_time must be positive, not {time:g}. For chains that hardly stretch, "
                "give a thousandth of relaxation_time"
            )
        # The Newtonian limit, λ = 0, is the same for any ratio.
        return cls(time_ratio=relaxation_time / time if relaxation_time else 1.0, **others)

    @staticmethod
    def elongation(conformation: Tensor) -> Any:
        """Return Λ - 1, arranged so that nothing cancels near rest."""
        swelling = (np.trace(conformation) - 3) / 3
        return swelling / (1 + np.sqrt(1 + swelling))


class ExtendedPomPom(Tube):
    """Branched chains with q arms at each end. Verbeeten, Peters and Baaijens (2001).

    P = α A² + F C - I        F = 2r e^(2 (Λ - 1) / q) (1 - 1/Λ) + (1 - α tr(A²) / 3) / Λ²

    with A = C - I.
    """

    name = "xpp"
    alpha: float
    arms: float

    def relaxation(self, conformation: Tensor) -> Tensor:
        stretch, elongation = conformation - IDENTITY, self.elongation(conformation)
        drag, length = (stretch @ stretch) * self.alpha, 1 + elongation
        retraction = 2 * self.time_ratio * np.exp(2 / self.arms * elongation) * elongation / length
        excess = retraction - np.trace(stretch + drag) / (3 * length**2)  # F - 1
        return stretch + drag + conformation * excess

    def check(self) -> None:
        if self.arms < 1:
            raise ValueError(f"arms must be 1 or more, not {self.arms:g}. A linear chain has 1")
        if not 0 <= self.alpha <= 1:
            raise ValueError(
                f"alpha must lie between 0 and 1, not {self.alpha:g}. Without a measured N2, "
                "0.3 / arms is usual"
            )


class RoliePoly(Tube):
    """Linear chains, whose constraints the flow releases. Likhtman and Graham (2003).

    P = C - I + 2r (1 - 1/Λ) (C + β Λ^(2δ) (C - I))
    """

    name = "rolie-poly"
    beta: float
    delta: float = -0.5

    def relaxation(self, conformation: Tensor) -> Tensor:
        stretch, elongation = conformation - IDENTITY, self.elongation(conformation)
        release = self.beta * (1 + elongation) ** (2 * self.delta)
        retraction = 2 * self.time_ratio * elongation / (1 + elongation)
        return stretch + (conformation + stretch * release) * retraction

    def check(self) -> None:
        if self.beta < 0:
            raise ValueError(f"beta must be 0 or more, not {self.beta:g}. Fits have 0 to 1")
        if self.delta > 0:
            raise ValueError(
                f"delta must be 0 or less, not {self.delta:g}. Leave it out for the usual -0.5"
            )


class Saramito(Model):
    """An elastic solid that flows as Oldroyd-B does beyond a yield stress. Saramito (2007).

    P = φ (C - I)        φ = max(0, 1 - τy / τ)        τ² = T′ : T′ / 2, of the deviator T′

    A solid at rest may hold any stress, so steady flow would have no one solution. The corner of φ
    is therefore rounded: it is the positive root of τ φ² + (τy - τ) φ = c τy, and the solid creeps
    with the viscosity μP / c.
    """

    name = "saramito"
    yield_stress: float
    modulus: float
    creep: float = LEAST_CREEP  # c. The stress is then off by c τy² / (μP γ̇)

    # Of τy / modulus. Below it the plateau of the flow curve starts before its table does.
    least_yield_strain: ClassVar[float] = 1e-5

    @classmethod
    def parameter_names(cls) -> list[str]:
        return [name for name in super().parameter_names() if name not in ("modulus", "creep")]

    @classmethod
    def for_mode(cls, given: dict[str, float], viscosity: float, relaxation_time: float) -> Self:
        stress = given["yield_stress"]
        if stress < 0:
            raise ValueError(f"yield_stress must be 0 or more, not {stress:g}")
        if not relaxation_time or 0 < stress * relaxation_time < cls.least_yield_strain * viscosity:
            raise ValueError(
                "the strain at yield, yield_stress × relaxation_time / viscosity, must be at least "
                f"{cls.least_yield_strain:g}. For a solid that rigid, replace this mode by "
                '[fluid.solvent] with model = "herschel-bulkley"'
            )
        return cls(modulus=viscosity / relaxation_time, **given)

    def at_modulus(self, modulus: float) -> Self:
        return replace(self, modulus=modulus)

    def rounded(self, viscous_stress: float) -> Self:
        """Creep with the viscosity τy / δ, as Herschel and Bulkley's fluid does."""
        if not self.yield_stress:
            return self
        return replace(self, creep=min(max(viscous_stress / self.yield_stress, LEAST_CREEP), 1.0))

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * self.yielded(conformation)

    def yielded(self, conformation: Tensor) -> Any:
        """Return φ."""
        stretch, limit = conformation - IDENTITY, self.yield_stress / self.modulus
        deviator = stretch - IDENTITY * (np.trace(stretch) / 3)
        load = np.sqrt(np.sum(deviator * deviator) / 2 + 1e-60)  # so its slope is finite at 0
        margin, rounding = limit - load, self.creep * limit
        total = np.sqrt(margin**2 + 4 * rounding * load) + abs(margin)
        fluidity = if_less(margin, 0.0, total / (2 * load), 2 * rounding / total)
        # At rest P is zero for any φ. With 1, the first Newton step from rest is Stokes flow.
        return if_less(np.sum(stretch * stretch), 1e-60, 1.0, fluidity)


class WhiteMetzner(Model):
    """Oldroyd-B with a constant modulus, whose time falls with the shear rate.

    P = (C - I) / a        a = (1 + (time_constant γ̇)²)^((index - 1) / 2)

    White and Metzner (1963).
    """

    name = "white-metzner"
    time_constant: float
    index: float

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * self.yielded(conformation)

    def yielded(self, conformation: Tensor) -> Any:
        return (1 + (self.time_constant * self.local.shear_rate) ** 2) ** ((1 - self.index) / 2)

    def check(self) -> None:
        self._require(positive="index", not_negative="time_constant")


class BMP(Model):
    """Oldroyd-B with a constant modulus, and a fluidity φ = 1/μP that the flow's work raises.

    P = (C - I) φ/φ₀        Dφ/Dt = (φ₀ - φ) / structure_time + breakdown (φ∞ - φ) T : ε

    Its scalar is log(φ/φ₀), so that φ stays positive. Bautista and others (1999).
    """

    name = "bmp"
    scalars: ClassVar = {"log_fluidity": 0.0}
    viscosity_infinity: float
    structure_time: float
    breakdown: float

    def relaxation(self, conformation: Tensor) -> Tensor:
        return (conformation - IDENTITY) * self.yielded(conformation)

    def yielded(self, conformation: Tensor) -> Any:
        return np.exp(self.local.scalars[0])

    def scalar_rates(self, conformation: Tensor) -> Sequence[Any]:
        here = self.local
        work = here.modulus * np.sum(self.stress(conformation) * here.strain_rate)
        unbroken = here.viscosity / self.viscosity_infinity / self.yielded(conformation) - 1
        return [np.expm1(-here.scalars[0]) / self.structure_time + self.breakdown * unbroken * work]

    def check(self) -> None:
        self._require(positive="viscosity_infinity structure_time", not_negative="breakdown")


BUILT_IN = dict(MODELS)  # as they are before a user's class can take one of the names
