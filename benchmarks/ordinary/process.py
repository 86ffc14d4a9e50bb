"""Draws a job with the materials and conditions of a real process, in the same dies.

No range here depends on what the solver can do.
"""

import math
from dataclasses import dataclass, replace
from random import Random

from benchmarks.ordinary.conditions import LAWS, Heat, Law, ProcessFlow, ProcessFluid, Shift, Slip
from benchmarks.ordinary.dies import FAMILIES, can_be_round, draw_die, log_uniform
from benchmarks.ordinary.draw import (
    HIGHEST_WALL_STRESS,
    MATERIALS,
    MELT_MODELS,
    NOT_THINNING,
    WALL_RATES,
    Job,
    Material,
    draw_spectrum,
    driven,
    inline,
    mode_lines,
    typed,
)
from benchmarks.ordinary.fluids import PARAMETER
from benchmarks.ordinary.modes import PomPom, RoliePoly, Saramito, SlippingPTT

# The weights of the kinds of fluid: a law alone or as the solvent, the new modes, and the old.
KINDS = {"law": 6, "solvent": 3, "xpp": 2, "rolie-poly": 2, "xi": 2, "saramito": 2, "modes": 3}
# From gels and creams to ceramic pastes, in syringes and dies. The viscosity is the plastic one.
PROCESSED = MATERIALS | {"paste": Material((1000, 1800), (1, 1e3), (0.01, 10), (2e-4, 5e-3), 1)}
HEADROOM = 3  # the flow curve rises up to this many times the wall's rate, as dies are designed
MOST_SOFTENING = 0.03  # of the wall stress, by dissipation. With more, isothermal flow is no check
SOFTENING_MARGIN = 2  # on that estimate, which is linear
ENTRY_LENGTH = 10  # half-widths of land that dissipate about as much as an entry does
ATTEMPTS = 50  # at scales for one fluid, before another of its kind is drawn


@dataclass(frozen=True)
class Conditions:
    """The fluid as the job gives it, and the temperature that shifts it to the one in the land."""

    fluid: ProcessFluid
    temperature: float | None = None
    shift: Shift | None = None
    heat: Heat | None = None

    def softening(self, flow, length):
        """Estimate the share of the wall stress lost to dissipation, so many half-widths on."""
        if not self.heat:
            return 0
        rise = flow.warming(self.heat, (length + ENTRY_LENGTH) * flow.half_width)
        ratio = self.shift.factor(self.temperature + rise) / self.shift.factor(self.temperature)
        return 1 - flow.fluid.shear_stress(ratio * flow.wall_rate) / flow.wall_stress


@dataclass(frozen=True, kw_only=True)
class ProcessJob(Job):
    conditions: Conditions
    frictionless_middle: bool  # a slit's middle is a wall without friction, which is the same

    @property
    def features(self):
        fluid, shift = self.fluid, self.conditions.shift
        words = [fluid.law.model] if fluid.law else []
        words += ["xi"] * any(isinstance(mode, SlippingPTT) for mode in fluid.modes)
        if fluid.slip.coefficient:
            words.append(f"slip^{fluid.slip.exponent:g}" + "+onset" * bool(fluid.slip.onset_stress))
        if shift:
            words.append(("heat+" if self.conditions.heat else "") + shift.model)
        return words + ["frictionless"] * self.frictionless_middle

    def softening(self, flow):
        return SOFTENING_MARGIN * self.conditions.softening(flow, self.die.land.length)

    def _fluid_lines(self):
        given, fluid = self.conditions, self.conditions.fluid
        lines = [f"\n[fluid]\ndensity = {fluid.density}"]
        if fluid.law:
            lines.append(f"solvent = {inline(fluid.law.keys())}")
        else:
            lines.append(f"solvent_viscosity = {fluid.solvent_viscosity}")
        lines += mode_lines(fluid) if fluid.modes else []
        if shift := given.shift:
            keys = {"model": f'"{shift.model}"', **shift.constants}
            keys["reference_temperature"] = shift.reference_temperature
            lines.append(f"shift = {inline(keys)}")
        if heat := given.heat:
            lines.append(f"\n[heat]\nconductivity = {heat.conductivity}")
            lines.append(f"specific_heat = {heat.specific_heat}")
        elif shift:
            lines.append(f"temperature = {given.temperature}")
        return lines

    def _boundary(self, kind):
        keys, given = super()._boundary(kind), self.conditions
        if kind == "symmetry" and self.frictionless_middle:
            return super()._boundary("slip")
        if kind == "wall" and self.fluid.slip.coefficient:
            keys["slip"] = inline({k: v for k, v in self.fluid.slip._asdict().items() if v})
        if given.heat and kind in ("inflow", "wall"):
            if kind == "inflow" or given.heat.transfer == math.inf:
                keys["temperature"] = given.temperature
            elif given.heat.transfer:
                keys["heat_transfer"] = given.heat.transfer
                keys["ambient_temperature"] = given.temperature
        return keys


def draw_process_job(seed, number):
    """Return a job that depends on nothing but these two integers."""
    random = Random(f"{seed}/{number}/process")
    family = random.choices(list(FAMILIES), list(FAMILIES.values()))[0]
    axisymmetric = can_be_round(family) and random.random() < 0.5
    kind, law = random.choices(list(KINDS), list(KINDS.values()))[0], random.choice(LAWS)
    while True:
        slips = random.random() < 0.4
        thermal = random.choices(["heat", "shift", None], [4, 1, 5])[0]
        if slips or thermal or kind != "modes":  # or else it would have nothing new
            break

    while True:
        material, spectrum, rates = _draw_fluid(random, kind, law)
        for _ in range(ATTEMPTS):
            given = _draw_conditions(random, spectrum, material, thermal)
            flow = _draw_flow(random, given, material, axisymmetric, rates, slips)
            if not flow:
                continue
            relaxation_length = flow.fluid.longest_time * flow.mean_velocity / flow.half_width
            die = draw_die(random, family, axisymmetric, relaxation_length)
            if given.softening(flow, die.land.length) <= MOST_SOFTENING:
                guided = die.land.halved and not axisymmetric and random.random() < 0.25
                more = {"conditions": given, "frictionless_middle": guided}
                return driven(random, ProcessJob(seed, number, family, material, die, flow, **more))


def _draw_fluid(random, kind, law):
    """Return a material, a fluid of unit viscosity and time, and the range of its wall rates."""
    yields = law == "herschel-bulkley"
    index = typed(random.uniform(*((0.3, 1) if yields else (0.2, 0.8))), 2)
    law = Law(law, 1, 1, index, random.choice([2, typed(random.uniform(0.4, 2), 2)]))
    if kind == "law":
        material = "paste" if yields else random.choice(["melt", "melt", "solution"])
        # A paste's plug then fills from 1% to 85% of the land.
        return material, ProcessFluid(0, 0, (), law), (0.2, 100) if yields else (0.1, 1000)
    if kind == "saramito":  # gels yield at strains of some per cent, up to a half
        solvent, strain = log_uniform(random, 0.01, 0.3), typed(log_uniform(random, 0.03, 0.5), 2)
        modes = (Saramito("saramito", 1 - solvent, 1, strain),)
        return "paste", ProcessFluid(0, solvent, modes), (0.2 * strain, 3)

    model = random.choice(MELT_MODELS[1:] if kind == "xi" else list(PARAMETER))
    if kind in ("xpp", "rolie-poly"):
        model = "giesekus"  # for the spectrum of a melt
    material = "melt" if random.random() < (0.8 if model in MELT_MODELS else 0.3) else "solution"
    material = "melt" if kind == "xpp" else material
    fluid = ProcessFluid(**vars(draw_spectrum(random, model, material)))
    if kind == "solvent":
        share = (
            fluid.solvent_viscosity if material == "solution" else log_uniform(random, 0.02, 0.5)
        )
        law = law._replace(viscosity=share, time=1 if yields else log_uniform(random, 0.01, 1))
        fluid = replace(fluid, solvent_viscosity=0, law=law)
    elif kind != "modes":
        fluid = replace(fluid, modes=tuple(_draw_modes(random, kind, fluid.modes)))
    return material, fluid, (0.1, 5 if model in NOT_THINNING else 1000)


def _draw_modes(random, kind, modes):
    """Give a spectrum, whose slowest mode is first, the parameters that published fits have."""
    xi, beta = typed(log_uniform(random, 0.02, 0.2), 2), random.choice([0, 0.5, 1])
    most_arms, anisotropy = log_uniform(random, 2, 20), random.choice([0.1, 0.3])
    slowest_ratio = random.uniform(1.1, 3) if kind == "xpp" else log_uniform(random, 5, 100)
    for place, mode in enumerate(modes):
        linear, fastness = (mode.viscosity, mode.relaxation_time), place / len(modes)
        if kind == "xi":
            yield SlippingPTT(mode.model, *linear, mode.parameter, xi)
        elif kind == "xpp":  # the fast modes are the outer segments: few arms, quick retraction
            arms, ratio = round(most_arms ** (1 - fastness)), typed(slowest_ratio + 5 * fastness, 2)
            yield PomPom(kind, *linear, typed(anisotropy / arms, 2), ratio, arms)
        else:
            yield RoliePoly(kind, *linear, beta, typed(slowest_ratio ** (1 - fastness / 2), 2))


def _draw_conditions(random, spectrum, material, thermal):
    """Give a fluid real units, and perhaps a temperature other than that of its measurement."""
    ranges, melt = PROCESSED[material], material == "melt"
    viscosity, time = (log_uniform(random, *r) for r in (ranges.viscosity, ranges.longest_time))
    fluid = spectrum.scaled(round(random.uniform(*ranges.density)), viscosity, time)
    modes = tuple(
        replace(m, viscosity=typed(m.viscosity), relaxation_time=typed(m.relaxation_time))
        for m in fluid.modes
    )
    law = fluid.law and fluid.law._replace(
        viscosity=typed(fluid.law.viscosity), time=typed(fluid.law.time)
    )
    fluid = replace(fluid, solvent_viscosity=typed(fluid.solvent_viscosity), modes=modes, law=law)
    if not thermal:
        return Conditions(fluid)

    def drawn(of_melts, of_others):
        return typed(random.uniform(*(of_melts if melt else of_others)), 3)

    temperature = drawn((430, 530), (285, 330))
    constants = {
        "arrhenius": {"activation_energy": drawn((25e3, 100e3), (15e3, 40e3))},
        "wlf": {"c1": drawn((4, 9), (2, 5)), "c2": drawn((120, 200), (120, 200))},
        "exponential": {"coefficient": drawn((0.01, 0.04), (0.015, 0.05))},
    }
    model = random.choice(list(constants))
    shift = Shift(model, temperature + round(drawn((-25, 25), (-15, 15))), constants[model])
    transfer = random.choice([math.inf, math.inf, 0, typed(log_uniform(random, 100, 5000), 2)])
    heat = Heat(drawn((0.15, 0.35), (0.3, 0.6)), drawn((1800, 2800), (2400, 4200)), transfer)
    return Conditions(fluid, temperature, shift, heat if thermal == "heat" else None)


def _draw_flow(random, given, material, axisymmetric, rates, slips):
    """Return the developed flow in a land, or None if nobody would run it."""
    ranges, fluid = PROCESSED[material], given.fluid
    if given.shift:
        factor = given.shift.factor(given.temperature)
        fluid = fluid.scaled(fluid.density, factor, factor)
    rate = log_uniform(random, *rates) / (fluid.longest_time or fluid.law.time)
    half_width = typed(log_uniform(random, *ranges.half_width), 2)
    if not WALL_RATES[0] <= rate <= min(WALL_RATES[1], fluid.rising_curve[0][-1] / HEADROOM):
        return None
    flow = ProcessFlow(fluid, half_width, axisymmetric, rate)
    if slips:  # which carries from 5% to two thirds of the flow
        speed, stress = flow.mean_velocity * log_uniform(random, 0.05, 2), flow.wall_stress
        power, onset = typed(random.uniform(1.5, 3), 2), typed(random.uniform(0.3, 0.8) * stress, 2)
        slip = random.choice([Slip(1), Slip(1, power), Slip(1, random.choice([1, power]), onset)])
        slip = slip._replace(coefficient=typed(speed / slip.speed(stress)))
        flow = replace(flow, fluid=replace(fluid, slip=slip))
    practical = flow.wall_stress <= HIGHEST_WALL_STRESS and flow.reynolds <= ranges.highest_reynolds
    return flow if practical else None
