"""Draws an ordinary job, and writes its files. No range here depends on what the solver can do."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import NamedTuple

from benchmarks.ordinary.dies import FAMILIES, Die, can_be_round, draw_die, log_uniform
from benchmarks.ordinary.fluids import PARAMETER, DevelopedFlow, Fluid, Mode

NOT_THINNING = ("oldroyd-b", "fene-cr")
MELT_MODELS = ("giesekus", "ptt-linear", "ptt-exponential")  # fitted mostly, not only, to melts
# As published fits have them. Above α = 1/2 the flow curve would fall.
PARAMETER_RANGES = {
    "alpha": (0.02, 0.5),
    "epsilon": (0.02, 0.5),
    "max_extension_squared": (25, 2500),
}
# On a flatter flow curve, 3.5% more pressure doubles the flow or finds no steady flow at all.
FLATTEST_FOR_PRESSURE = 0.05
SWEEPS = ((0.1, 0.3, 1), (0.25, 0.5, 0.75, 1), (0.01, 0.1, 1))  # shares of the last flow rate
WALL_RATES = (0.1, 1e4)  # 1/s: from a slow rheometer to a fast nozzle
HIGHEST_WALL_STRESS = 3e5  # Pa: melts fracture beyond it
NORMAL_STRESS = "p - (T_xx * n_x^2 + 2 * T_xy * n_x * n_y + T_yy * n_y^2)"  # as a transducer reads


class Material(NamedTuple):
    """Ranges in SI units."""

    density: tuple[float, float]
    viscosity: tuple[float, float]  # in all, at rest
    longest_time: tuple[float, float]
    half_width: tuple[float, float]  # of the land
    highest_reynolds: float


MATERIALS = {
    # From polyolefins to polyesters, in nozzles and extrusion dies, where flow creeps.
    "melt": Material((720, 1300), (1e2, 1e5), (0.01, 100), (2e-4, 3e-3), 0.01),
    # From water to syrup, in microchannels and tubes. Inertia leaves the flow steady, and it adds
    # less than a half-width to the length of entry.
    "solution": Material((870, 1400), (2e-3, 30), (1e-3, 5), (2.5e-5, 3e-3), 5),
}


@dataclass(frozen=True)
class Job:
    seed: int
    number: int
    family: str
    material: str
    die: Die
    land_flow: DevelopedFlow  # what the job aims at, with its last value
    drive: str = "flow_rate"  # the inflow's key
    values: tuple[float, ...] = ()  # flow rates through the mesh, or pressures

    @property
    def fluid(self):
        return self.land_flow.fluid

    @property
    def axisymmetric(self):
        return self.land_flow.axisymmetric

    @property
    def unit(self):
        """The die's unit of length, in metres."""
        return self.land_flow.half_width

    @property
    def features(self):
        """What it has beyond isothermal modes between walls at which they stick."""
        return []

    def softening(self, flow):
        """Return the share of a flow's stresses that heating may take away."""
        return 0

    def section(self, channel):
        """Return the area of a channel's opening, as meshed."""
        half_width = self.unit * channel.half_width
        if self.axisymmetric:
            return math.pi * half_width**2
        return half_width * (1 if channel.halved else 2)

    def gauge_area(self, channel):
        length = self.unit * (channel.gauge[1] - channel.gauge[0])
        perimeter = (1 + self.axisymmetric) * self.section(channel) / channel.half_width / self.unit
        return length * perimeter

    def developed(self, channel, flow_rate):
        speed, half_width = flow_rate / self.section(channel), self.unit * channel.half_width
        return self.land_flow.at_speed(self.fluid, half_width, self.axisymmetric, speed)

    def friction(self, flow_rate):
        """Return the pressure that developed flow would lose, with no loss at the entry."""
        land, *feeds = self.die.channels
        path = [land, replace(feeds[0], share=1 / len(feeds))]
        path += [replace(land, half_width=h, length=length) for h, length in self.die.passages]
        return sum(
            self.developed(part, part.share * flow_rate).pressure_gradient * self.unit * part.length
            for part in path
            if part.length
        )

    def write(self, folder, mean_velocity=False):
        """Write job.toml and die.geo, and return the former. `mean_velocity` replaces flow_rate."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "die.geo").write_text(self.die.script(1000 * self.unit), encoding="utf-8")
        drive = "mean_velocity" if mean_velocity and self.drive == "flow_rate" else self.drive
        (folder / "job.toml").write_text(self._text(drive), encoding="utf-8")
        return folder / "job.toml"

    def _fluid_lines(self):
        return [
            f"\n[fluid]\ndensity = {self.fluid.density}",
            f"solvent_viscosity = {self.fluid.solvent_viscosity}",
            *mode_lines(self.fluid),
        ]

    def _boundary(self, kind):
        return {"type": f'"{kind}"'}

    def _text(self, drive):
        swept = "drop" if drive == "pressure" else "throughput"
        wall = inline(self._boundary("wall"))
        lines = [
            f"# Ordinary job {self.number} of seed {self.seed}: {self.family}, {self.material}.",
            f"# SI units. Wall Weissenberg number: about {self.land_flow.weissenberg:.3g}.",
            f"\n[parameters]\n{swept} = {self.values[0]}",
            '\n[mesh]\nfile = "die.geo"\nscale = 0.001',
            f"axisymmetric = {str(self.axisymmetric).lower()}",
            *self._fluid_lines(),
            f"\n[boundary]\nwall = {wall}",
        ]
        lines += [f"axis = {inline(self._boundary('symmetry'))}"] * self.die.land.halved
        monitors = [
            '\n[monitor]\nwall_stress = { type = "force", component = "x", '
            f'boundary = "{self.die.land.name}_gauge", '
            f"scale = {1 / self.gauge_area(self.die.land):.10g} }}"
        ]
        for channel in self.die.channels:
            name, condition = channel.name, self._boundary("outflow")
            if channel.is_inlet:
                factor = 1 if drive == "pressure" else channel.share
                factor /= self.section(channel) if drive == "mean_velocity" else 1
                value = swept if factor == 1 else f"{factor:.10g} * {swept}"
                condition = self._boundary("inflow") | {drive: f'"{value}"'}
            lines += [f"{name} = {inline(condition)}", f"{name}_gauge = {wall}"]
            monitors += [
                f'{name}_flow = {{ type = "integral", boundary = "{name}", '
                f'expression = "u_x * n_x + u_y * n_y", scale = {-1 if channel.is_inlet else 1} }}',
                f'{name}_pressure = {{ type = "integral", boundary = "{name}_gauge", '
                f'expression = "{NORMAL_STRESS}", scale = {1 / self.gauge_area(channel):.10g} }}',
            ]
        if len(self.values) > 1:
            lines.append(f"\n[sweep]\n{swept} = {list(self.values)}")
        return "\n".join([*lines, *monitors, ""])


def inline(keys):
    """Return a table of TOML on one line."""
    return "{ " + ", ".join(f"{key} = {value}" for key, value in keys.items()) + " }"


def mode_lines(fluid):
    tables = [
        {"model": f'"{m.model}"', "viscosity": m.viscosity, "relaxation_time": m.relaxation_time}
        | m.keys()
        for m in fluid.modes
    ]
    return ["mode = [", *(f"  {inline(table)}," for table in tables), "]"]


def draw_job(seed, number):
    """Return a job that depends on nothing but these two integers."""
    random = Random(f"{seed}/{number}")
    family = random.choices(list(FAMILIES), list(FAMILIES.values()))[0]
    axisymmetric = can_be_round(family) and random.random() < 0.5
    model = random.choice(list(PARAMETER))
    material = "melt" if random.random() < (0.8 if model in MELT_MODELS else 0.3) else "solution"
    weissenberg = log_uniform(random, 0.1, 5 if model in NOT_THINNING else 1000)
    spectrum = draw_spectrum(random, model, material)
    flow = draw_scales(random, spectrum, MATERIALS[material], axisymmetric, weissenberg)
    relaxation_length = flow.fluid.longest_time * flow.mean_velocity / flow.half_width
    die = draw_die(random, family, axisymmetric, relaxation_length)
    return driven(random, Job(seed, number, family, material, die, flow))


def driven(random, job):
    """Return the job with an inflow's key, and the values that lead up to its land's flow."""
    flow = job.land_flow
    drive = random.choice(["mean_velocity", "flow_rate", "pressure"])
    if drive == "pressure" and flow.fluid.power_law_index(flow.wall_rate) < FLATTEST_FOR_PRESSURE:
        drive = "flow_rate"
    shares = random.choice(SWEEPS) if random.random() < 0.15 else (1,)
    values = [share * flow.mean_velocity * job.section(job.die.land) for share in shares]
    if drive == "pressure":
        values = [job.friction(flow_rate) for flow_rate in values]
    return replace(job, drive=drive, values=tuple(typed(value) for value in values))


def typed(value, digits=4):
    """Round as a user would."""
    return float(f"{value:.{digits}g}")


def draw_spectrum(random, model, material):
    """Return a fluid whose viscosity at rest and longest relaxation time are 1."""
    count = random.randint(1, 6)
    if material == "melt":
        # Fits have about a mode a decade, and moduli that fall as the times grow.
        spacing = min(random.uniform(0.6, 1.25), 5 / max(count - 1, 1))
        times = [10 ** (-spacing * index) for index in range(count)]
        slope = random.uniform(0.1, 0.7)
        weights = [time**slope * log_uniform(random, 0.6, 1.6) for time in times]
        solvent = random.choice([0, log_uniform(random, 1e-4, 2e-2)])
    else:
        # From Zimm's spectrum to Rouse's, whose modes share one modulus.
        exponent = random.uniform(1.5, 2)
        weights = times = [(index + 1) ** -exponent for index in range(count)]
        solvent = random.uniform(0.3, 0.95)

    parameters = [None] * count
    if key := PARAMETER[model]:
        parameters = [typed(log_uniform(random, *PARAMETER_RANGES[key]), 2) for _ in times]
        if material == "solution" or random.random() < 0.5:
            parameters = parameters[:1] * count
    viscosities = [(1 - solvent) * weight / sum(weights) for weight in weights]
    return Fluid(0, solvent, tuple(Mode(model, *m) for m in zip(viscosities, times, parameters)))


def draw_scales(random, spectrum, material, axisymmetric, weissenberg):
    """Give a spectrum real units and a real land, at which this Weissenberg number is practical."""
    while True:
        time = log_uniform(random, *material.longest_time)
        density = round(random.uniform(*material.density))
        fluid = spectrum.scaled(density, log_uniform(random, *material.viscosity), time)
        modes = tuple(
            replace(m, viscosity=typed(m.viscosity), relaxation_time=typed(m.relaxation_time))
            for m in fluid.modes
        )
        fluid = Fluid(density, typed(fluid.solvent_viscosity), modes)
        half_width = typed(log_uniform(random, *material.half_width), 2)
        flow = DevelopedFlow(fluid, half_width, axisymmetric, weissenberg / fluid.longest_time)
        if (
            WALL_RATES[0] <= flow.wall_rate <= WALL_RATES[1]
            and flow.wall_stress <= HIGHEST_WALL_STRESS
            and flow.reynolds <= material.highest_reynolds
        ):
            return flow
