"""Draws a job with a free surface. No range here depends on what the solver can do."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

import numpy as np
import tomli_w

from benchmarks.ordinary.conditions import Heat, Law, ProcessFlow, ProcessFluid, Shift
from benchmarks.ordinary.dies import log_uniform
from benchmarks.ordinary.draw import (
    HIGHEST_WALL_STRESS,
    MATERIALS,
    MELT_MODELS,
    draw_spectrum,
    typed,
)
from benchmarks.ordinary.fluids import Mode
from benchmarks.surfaces import dies

GRAVITY, AIR = 9.81, 298.15
MELT = MATERIALS["melt"]
RECOIL = 4  # N1 / 2τ at the wall. Melts fracture at about this
FEW_MODES = {"fibre": 4, "film": 4, "profile": 2}  # as users reduce a spectrum for a long job
FREE, WALL = {"type": "free-surface"}, {"type": "wall"}


@dataclass(frozen=True)
class Job:
    """All is in SI units, and flows along x."""

    kind: str
    fluid: ProcessFluid  # at the die's temperature
    script: str
    unit: float  # of the script's lengths
    length: float  # of the extrudate
    flow_rate: float
    rate: float  # the apparent shear rate at the wall
    boundaries: dict  # those beside the inlet, the wall, the surface and the end
    tension: float = 0
    axisymmetric: bool = False
    gravity: float = 0
    take_up: float = 0  # the speed of the end, if it is drawn
    web: float = 0  # the speed of a web or a wire
    inner: float = 0  # the radius of a wire or a mandrel
    cooling: tuple[Shift, Heat] | None = None  # from the shift's reference temperature
    expected: dict = field(default_factory=dict)  # by theory: monitor -> value, scale, allowed
    monitors: dict = field(default_factory=dict)
    name: str = ""

    @property
    def dim(self):
        return 3 if self.kind == "profile" else 2

    @property
    def model(self):
        fluid = self.fluid
        return (
            fluid.modes[0].model if fluid.modes else fluid.law.model if fluid.law else "newtonian"
        )

    @property
    def weissenberg(self):
        return self.fluid.longest_time * self.rate

    def write(self, folder):
        """Write job.toml and die.geo, and return the former."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        Path(folder, "die.geo").write_text(self.script, encoding="utf-8")
        head = f"# {self.name}: {self.kind} at {self.rate:.3g} 1/s, in SI units.\n\n"
        Path(folder, "job.toml").write_text(head + tomli_w.dumps(self.tables()), encoding="utf-8")
        return Path(folder, "job.toml")

    def tables(self):
        fluid, along = self.fluid, [0] * (self.dim - 1)
        mesh = {"file": "die.geo", "scale": self.unit, "axisymmetric": self.axisymmetric}
        mesh["extrudate"] = {"boundary": "outlet", "length": self.length}
        material = {"density": fluid.density, "solvent_viscosity": fluid.solvent_viscosity}
        if fluid.law:
            material["solvent"] = fluid.law.keys() | {"model": fluid.law.model}
        if fluid.modes:
            material["mode"] = [
                {"model": m.model, "viscosity": m.viscosity, "relaxation_time": m.relaxation_time}
                | m.keys()
                for m in fluid.modes
            ]
        if self.gravity:
            material["body_force"] = [fluid.density * self.gravity, *along]
        boundary = {
            "inlet": {"type": "inflow", "flow_rate": self.flow_rate},
            "wall": WALL,
            "surface": FREE | {"surface_tension": self.tension},
            "end": {"type": "outflow"}
            | ({"normal_velocity": self.take_up} if self.take_up else {}),
            **self.boundaries,
        }
        tables = {"mesh": mesh, "fluid": material, "boundary": boundary}
        if self.cooling:
            shift, heat = self.cooling
            material["shift"] = {"model": shift.model, **shift.constants}
            material["shift"]["reference_temperature"] = shift.reference_temperature
            tables["heat"] = {"conductivity": heat.conductivity}
            tables["heat"]["specific_heat"] = heat.specific_heat
            for name in ("inlet", "wall"):
                boundary[name] = boundary[name] | {"temperature": shift.reference_temperature}
            boundary["surface"] |= {"heat_transfer": heat.transfer, "ambient_temperature": AIR}
        return tables | {"monitor": self._monitors(boundary) | self.monitors}

    def _monitors(self, boundaries):
        def over(boundary, expression, kind="integral"):
            return {"type": kind, "boundary": boundary, "expression": expression}

        outward = "(" + " + ".join(f"u_{i} * n_{i}" for i in "xyz"[: self.dim]) + ")"
        walls = [name for name, table in boundaries.items() if table["type"] == "wall"]
        found = {
            "flow": {"type": "flow-rate", "boundary": "end"},
            "area": over("end", 1),
            "size": over("end", "y", "maximum"),
            "volume": {"type": "integral", "expression": 1},
            "momentum": over(["inlet", "end"], f"{self.fluid.density} * u_x * {outward}"),
        }
        for name in (*walls, "inlet", "end"):
            found[f"on_{name}"] = {"type": "force", "boundary": name, "component": "x"}
        if self.cooling:
            shift, heat = self.cooling
            capacity = self.fluid.density * heat.specific_heat
            warmth = f"{capacity} * (temperature - {shift.reference_temperature})"
            found["heat_carried"] = over(["inlet", "end"], f"{warmth} * {outward}")
            found["heat_lost"] = over("surface", f"{heat.transfer} * (temperature - {AIR})")
            found["heat_of_die"] = over("wall", "heat_flux")
        return found


def _melt(random, kind, viscous=0.25, laws=True):
    """Return a melt: Newtonian, with a viscosity law, or with modes."""
    density, viscosity = round(random.uniform(*MELT.density)), log_uniform(random, *MELT.viscosity)
    time = log_uniform(random, *MELT.longest_time)
    if random.random() < viscous:
        if not laws or random.random() < 0.5:
            return ProcessFluid(density, typed(viscosity), ())
        model, index = random.choice(["carreau-yasuda", "cross"]), random.uniform(0.25, 0.7)
        return ProcessFluid(density, 0, (), Law(model, *map(typed, (viscosity, time, index))))
    model, spectrum = random.choice(MELT_MODELS), None
    while not spectrum or len(spectrum.modes) > FEW_MODES.get(kind, 6):
        spectrum = draw_spectrum(random, model, "melt")
    fluid = spectrum.scaled(density, viscosity, time)
    modes = tuple(
        replace(m, viscosity=typed(m.viscosity), relaxation_time=typed(m.relaxation_time))
        for m in fluid.modes
    )
    return ProcessFluid(density, typed(fluid.solvent_viscosity), modes)


def _at_rest(fluid):
    return float(fluid.shear_stress(1e-6) / 1e-6)


def _extrudes(fluid, half_width, axisymmetric, speed):
    """Say whether a melt leaves such a land smoothly, and is stiff enough to keep its shape."""
    try:
        flow = ProcessFlow.at_speed(fluid, half_width, axisymmetric, speed)
    except ValueError:
        return False
    xx, _, yy, _ = fluid.polymer_stress(flow.wall_rate)
    return (
        flow.wall_stress <= HIGHEST_WALL_STRESS
        and xx - yy <= 2 * RECOIL * flow.wall_stress
        and flow.reynolds <= MELT.highest_reynolds
        and flow.wall_stress * half_width >= 10 * 0.04  # against its surface tension
    )


def _tension(random):
    return random.choice([0, typed(random.uniform(0.02, 0.04), 2)])


def _swell(random, kind, rate):
    """A strand or a sheet that nothing pulls."""
    is_round, fluid = kind == "capillary", _melt(random, kind)
    unit = typed(log_uniform(random, *MELT.half_width), 2)
    speed = rate * unit / (3 + is_round)
    if not _extrudes(fluid, unit, is_round, speed):
        return None
    tension, expected = _tension(random), {}
    if not fluid.modes and not fluid.law and tension < 0.01 * fluid.solvent_viscosity * speed:
        expected["size"] = (unit * (1.1268 if is_round else 1.1867), unit, 0.01)  # by pyoomph
    return Job(
        kind, fluid, dies.land(random, tapered=random.random() < 0.4), unit,
        typed(unit * random.uniform(10, 30), 2), typed(speed * unit * (math.pi * unit) ** is_round),
        rate, {"axis": {"type": "symmetry"}}, tension, is_round, expected=expected,
    )  # fmt: skip


def _annular(random, kind, rate):
    """A parison that hangs from its die, and is stretched by its weight."""
    fluid, gap = _melt(random, kind), typed(log_uniform(random, 5e-4, 3e-3), 2)
    inner, tension, speed = typed(random.uniform(2, 10), 2), _tension(random), rate * gap / 6
    length = typed(gap * (inner + 1) * random.uniform(8, 20), 2)
    viscosity = _at_rest(fluid)
    sag = fluid.density * GRAVITY * length**2 / (6 * viscosity * speed)  # the strain, if small
    shrinking = tension * length / (viscosity * gap * speed)  # of the bore
    if not (0.01 < sag < 1 and shrinking < 0.1 and _extrudes(fluid, gap / 2, False, speed)):
        return None
    flow_rate = typed(speed * math.pi * gap**2 * (2 * inner + 1))
    return Job(
        kind, fluid, dies.land(random, "wall", inner), gap, length, flow_rate, rate, {}, tension,
        axisymmetric=True, gravity=GRAVITY, inner=inner * gap,
    )  # fmt: skip


def _drawn(random, kind, rate):
    """A spin line or a cast film. Without cooling, the ratio stays below that of draw resonance."""
    is_round, fluid = kind == "fibre", _melt(random, kind, viscous=0.4, laws=False)
    unit = typed(log_uniform(random, *((1.5e-4, 1e-3) if is_round else (2e-4, 1e-3))), 2)
    length = typed(unit * log_uniform(random, *((100, 2000) if is_round else (50, 500))), 2)
    speed, area = rate * unit / (3 + is_round), unit * (math.pi * unit) ** is_round
    is_cooled = random.random() < 0.75
    ratio = log_uniform(random, *((5, 50) if is_cooled else (2, 15)))
    tension, gravity, cooling, soft = _tension(random), GRAVITY * is_round, None, length
    if is_cooled:
        energy = {"activation_energy": typed(random.uniform(25e3, 80e3), 2)}
        shift = Shift("arrhenius", round(random.uniform(450, 560)), energy)
        constants = random.uniform(0.15, 0.35), random.uniform(1800, 2800)
        heat = Heat(*(typed(c, 2) for c in (*constants, log_uniform(random, 10, 300))))
        perimeter = 2 * math.pi * unit / ratio**0.25 if is_round else 1
        stanton = heat.transfer * perimeter * length
        stanton /= fluid.density * heat.specific_heat * speed * area
        if not 0.05 < stanton < 0.8:  # it would stay as hot as it was, or long be solid
            return None
        warmth = (shift.reference_temperature - AIR) * np.exp(-stanton * np.linspace(0, 1, 20))
        cooling, soft = (shift, heat), length * np.mean(1 / shift.factor(AIR + warmth))
    stretching = speed * math.log(ratio) / soft  # at the die. At the end it is `ratio` times that
    stress = (4 - is_round) * _at_rest(fluid) * stretching
    slack = fluid.density * gravity * soft / math.log(ratio) + tension / unit
    if (
        stress < 2 * slack  # the take-up would not be what pulls
        or stress * ratio > 5e6  # melts break
        or stretching * ratio * fluid.longest_time > 10
        or speed * ratio > 20
        or not _extrudes(fluid, unit, is_round, speed)
    ):
        return None
    return Job(
        kind, fluid, dies.land(random), unit, length, typed(speed * area), rate,
        {"axis": {"type": "symmetry"}}, tension, is_round, gravity, typed(speed * ratio, 3),
        cooling=cooling,
    )  # fmt: skip


def _wire(random, kind, rate):
    """A pressure die. The coat is from half as thick as the gap, as drag leaves it, to as thick."""
    fluid, gap = _melt(random, kind), typed(log_uniform(random, 2e-4, 1e-3), 2)
    inner, speed = typed(log_uniform(random, 0.8, 4), 2), typed(rate * gap, 2)
    radius = gap * (inner + random.uniform(0.5, 1))
    if not _extrudes(fluid, gap / 2, False, speed / 2):
        return None
    flow_rate = typed(speed * math.pi * (radius**2 - (gap * inner) ** 2))
    coat = math.sqrt((gap * inner) ** 2 + flow_rate / (math.pi * speed)) - gap * inner
    return Job(
        kind, fluid, dies.land(random, "wire", inner, tapered=True), gap,
        typed(gap * random.uniform(15, 40), 2), flow_rate, rate,
        {"wire": WALL | {"velocity": [speed, 0]}}, _tension(random), axisymmetric=True, web=speed,
        inner=gap * inner, expected={"size": (gap * inner + coat, coat, 0.01)},
    )  # fmt: skip


def _slot(random, kind, _):
    """A slot coater, well inside its window. The vacuum holds the meniscus where it is drawn."""
    gap, tension = typed(random.uniform(1e-4, 3e-4), 2), typed(random.uniform(0.025, 0.06), 2)
    viscosity, capillary = typed(log_uniform(random, 0.01, 1), 2), log_uniform(random, 0.03, 0.3)
    speed, density = typed(capillary * tension / viscosity, 2), round(random.uniform(850, 1200))
    film = typed(gap * random.uniform(0.35, 0.6), 2)
    least = gap / (1 + 2 * (0.65 / capillary) ** (2 / 3))  # the low-flow limit
    if film < 1.3 * least or density * speed * gap > 3 * viscosity or not 0.02 <= speed <= 2:
        return None
    fluid = ProcessFluid(density, viscosity, ())
    if random.random() < 0.3:  # a dilute polymer, which keeps its viscosity
        share, time = random.uniform(0.1, 0.4), log_uniform(random, 0.05, 0.5) * gap / speed
        mode = Mode("fene-cr", typed(share * viscosity), typed(time), random.choice([100, 900]))
        fluid = ProcessFluid(density, typed(viscosity - mode.viscosity), (mode,))
    upstream, slot, lip = (typed(random.uniform(*r), 2) for r in ((3, 5), (0.7, 1.5), (4, 6)))
    angles = {"web": round(random.uniform(90, 130)), "wall": round(random.uniform(50, 90))}

    # The viscocapillary model: Landau and Levich's film, two lubricated lips, and an arc.
    drag = 6 * viscosity * speed / gap**2
    slope = drag * (1 - 2 * film / gap)
    pressure = -1.34 * (viscosity * speed / tension) ** (2 / 3) * tension / film
    pressure -= gap * (slope * (lip + slot / 2) + drag * upstream)
    pressure += tension / gap * sum(math.cos(math.radians(a)) for a in angles.values())
    meniscus = FREE | {"surface_tension": tension, "pressure": typed(pressure, 3)}
    middle = -gap * lip / 2
    monitors = {
        name: {"type": "point", "field": "p", "at": [middle + side * gap / 2, gap / 2]}
        for name, side in (("p_before", -1), ("p_after", 1))
    }
    monitors["bead"] = {"type": "mean", "boundary": "meniscus", "expression": "x"}
    expected = {
        "size": (film, film, 0.01),
        "p_rise": (slope * gap, drag * gap, 0.02),
        "bead": (-gap * (lip + slot + upstream), gap, 2),  # the model is good to about a gap
    }
    boundaries = {"web": WALL | {"velocity": [speed, 0]}}
    boundaries["meniscus"] = meniscus | {"contact_angle": angles}
    return Job(
        kind, fluid, dies.slot_coater(random, upstream, slot, lip), gap, typed(12 * gap, 2),
        typed(speed * film, 6), speed / gap, boundaries, tension, web=speed, expected=expected,
        monitors=monitors,
    )  # fmt: skip


def _profile(random, kind, rate):
    """A profile whose walls are all equally thick, or a symmetric part of it."""
    fluid, wall = _melt(random, kind, viscous=0.5), typed(log_uniform(random, 1e-3, 3e-3), 2)
    arms = (typed(random.uniform(2, 3.5), 2) for _ in range(2))
    section, speed = dies.SECTIONS[random.choice([*dies.SECTIONS])](*arms), rate * wall / 6
    if not _extrudes(fluid, wall / 2, False, speed):
        return None
    y, z = np.transpose(section)
    area = wall**2 * abs(y @ np.roll(z, 1) - z @ np.roll(y, 1)) / 2
    mirrors = {"mirror": {"type": "symmetry"}} if np.min(section) == 0 else {}
    length = typed(wall * random.uniform(5, 8), 2)
    return Job(
        kind, fluid, dies.profile(random, section), wall, length, typed(speed * area), rate, mirrors
    )


# Each kind's share of the jobs, how it is drawn, and its range of shear rates in 1/s.
KINDS = {
    "capillary": (20, _swell, (1, 1000)),
    "slit": (12, _swell, (1, 1000)),
    "annular": (12, _annular, (1, 300)),
    "fibre": (16, _drawn, (10, 1000)),
    "film": (12, _drawn, (10, 500)),
    "wire": (10, _wire, (30, 1500)),
    "slot": (10, _slot, (1, 1)),  # whose rate follows from its capillary number
    "profile": (8, _profile, (1, 100)),
}


def draw_job(seed, number):
    """Return a job that depends on nothing but these two integers."""
    random = Random(f"{seed}/{number}/surfaces")
    kind = random.choices([*KINDS], [share for share, _, _ in KINDS.values()])[0]
    _, draw, rates = KINDS[kind]
    while True:
        rate = typed(log_uniform(random, *rates), 2)
        for _ in range(200):  # at one rate, lest the high ones be rejected more often
            if job := draw(random, kind, rate):
                return replace(job, name=f"Job {number} of seed {seed}")
