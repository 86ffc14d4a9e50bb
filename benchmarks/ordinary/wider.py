"""Draws a melt in a die whose mesh has one to three cells across the land, in 2D or in 3D.

The land is straight and runs along x from 0, so that its developed flow is known without the
solver. Lengths are in gaps: the land's full width, or its diameter. No range here depends on what
the solver can do.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from random import Random

from benchmarks.ordinary.checks import ENTRY_RATE, Check
from benchmarks.ordinary.dies import log_uniform
from benchmarks.ordinary.draw import (
    FLATTEST_FOR_PRESSURE,
    MATERIALS,
    draw_scales,
    draw_spectrum,
    mode_lines,
    typed,
)
from benchmarks.ordinary.fluids import DevelopedFlow
from benchmarks.ordinary.sections import in_annulus, in_rectangles

FAMILIES_2D = {"slit": 4, "grid": 3, "pipe": 2, "slot": 3, "capillary": 2}
FAMILIES_3D = {"sheet": 1, "tube": 1, "duct": 1, "annulus": 1, "profile": 1, "strip": 1}
FED = ("slot", "capillary", "strip")  # these have a barrel and a taper before the land
ROUND = ("pipe", "capillary", "tube")
TOLERANCE = 0.05  # what an engineer asks of a mesh this coarse
HIGHEST_RECOIL = 30  # N1 over the shear stress at the wall: twice that in a fast profile die
UNDEVELOPED = 0.003  # of the pressure gradient: the most that a taper may leave at the gauges
BARREL = 1.5  # of its own widths
WORK_3D = 9000  # cells times unknowns of a node, so that a job takes seconds
TETRAHEDRA = 5  # that Gmsh puts in a cube of their edge


@dataclass(frozen=True)
class WiderJob:
    seed: int
    number: int
    family: str
    land_flow: DevelopedFlow  # in a slit or a pipe of this gap, at the land's mean speed
    across: float  # cells
    length: float
    width: float  # of a 3D section; an annulus's inner radius; or the length of a grid's cells
    ratio: float  # of the barrel's width to the land's
    cone: float  # the taper's length
    drive: str = "flow_rate"
    material = "melt"

    @property
    def fluid(self):
        return self.land_flow.fluid

    @property
    def axisymmetric(self):
        return self.land_flow.axisymmetric

    @property
    def gap(self):
        """In metres."""
        return 2 * self.land_flow.half_width

    @property
    def is_3d(self):
        return self.family in FAMILIES_3D

    @property
    def features(self):
        least = min(mode.parameter for mode in self.fluid.modes)
        return [f"{self.across:.2g} across", f"least parameter {least:g}"]

    @property
    def rectangles(self):
        """The far corners of those that make up a duct's section, or a profile's L."""
        return [(self.width, 1)] + [(1, 2)] * (self.family == "profile")

    @property
    def area(self):
        """Of the land's section as it is meshed, in gaps. An annulus is cut to a quarter."""
        if self.family == "annulus":
            return math.pi / 4 * (2 * self.width + 1)
        if self.family in ROUND:
            return math.pi / 4
        return self.width + (self.family == "profile") if self.is_3d else 1

    @property
    def flow_rate(self):
        power = 2 if self.is_3d or self.axisymmetric else 1
        return self.land_flow.mean_velocity * self.area * self.gap**power

    @cached_property
    def gradient(self):
        """Of the pressure, in developed flow."""
        speed = self.land_flow.mean_velocity
        if self.family == "annulus":
            return in_annulus(self.fluid, self.gap, self.width, speed)
        if self.family in ("duct", "profile", "strip"):
            return in_rectangles(self.fluid, self.gap, self.rectangles, speed)
        return self.land_flow.pressure_gradient

    @property
    def values(self):
        drop = self.drive == "pressure"
        return (self.gradient * self.length * self.gap if drop else self.flow_rate,)

    @property
    def gauges(self):
        """Two stretches of the land, in metres, clear of the taper and the outlet."""
        start, end = 0.4 * self.length * self.gap, (self.length - 1) * self.gap
        third = (end - start) / 3
        return {"early": (start, start + third), "late": (end - third, end)}

    def undeveloped(self):
        """Estimate the share of the pressure gradient that the taper leaves between the gauges."""
        flow, (start, _), (_, end) = self.land_flow, *self.gauges.values()
        strain = (1 + self.axisymmetric) * math.log(self.ratio)
        rate = ENTRY_RATE * flow.mean_velocity / flow.half_width
        stress, tension = flow.memory(strain, rate, start, end)
        return stress / flow.wall_stress + tension / (flow.pressure_gradient * (end - start))

    def compare(self, row):
        """Return the one check of a row of monitors, and the land's flow."""
        if self.drive == "pressure":
            return [Check("flow rate", row["flow"] / self.flow_rate - 1, TOLERANCE)], self.land_flow
        first, last = self.gauges if self.family in FED else ("inlet", "outlet")
        drop, step = (
            row[f"{first}_{of}"] / row[f"{first}_1"] - row[f"{last}_{of}"] / row[f"{last}_1"]
            for of in "px"
        )
        return [Check("pressure", -drop / step / self.gradient - 1, TOLERANCE)], self.land_flow

    def write(self, folder, mean_velocity=False):
        """Write job.toml and die.geo, and return the former."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "die.geo").write_text(self._script(), encoding="utf-8")
        (folder / "job.toml").write_text(self._text(), encoding="utf-8")
        return folder / "job.toml"

    def _text(self):
        lines = [
            f"# Wider job {self.number} of seed {self.seed}: {self.family}. SI units.",
            f'\n[mesh]\nfile = "die.geo"\nscale = {self.gap}',
            f"axisymmetric = {str(self.axisymmetric and not self.is_3d).lower()}",
            f"\n[fluid]\ndensity = {self.fluid.density}",
            f"solvent_viscosity = {self.fluid.solvent_viscosity}",
            *mode_lines(self.fluid),
            f'\n[boundary]\ninlet = {{ type = "inflow", {self.drive} = {self.values[0]:.8g} }}',
            'outlet = { type = "outflow" }\nwall = { type = "wall" }',
            *['mirror = { type = "symmetry" }'] * bool(self._mirrors()),
            '\n[monitor]\nflow = { type = "integral", boundary = "outlet", expression = "u_x" }',
        ]
        places = {name: f'boundary = "{name}", expression = "1' for name in ("inlet", "outlet")}
        if self.family in FED:
            for name, (start, end) in self.gauges.items():
                places[name] = f'expression = "max(0, (x - {start:.6g}) * ({end:.6g} - x))^2'
        for name, keys in places.items():
            lines += [f'{name}_{of} = {{ type = "integral", {keys} * {of}" }}' for of in "px1"]
        return "\n".join([*lines, ""])

    def _mirrors(self):
        """Return the planes of symmetry, each as an axis and a place on it."""
        planes = {"annulus": [(1, 0), (2, 0)], "sheet": [(1, 0), (1, self.width)]}
        return planes.get(self.family, [(1, 0)] * (self.axisymmetric and not self.is_3d))

    def _script(self):
        start = -self.cone - BARREL * self.ratio if self.family in FED else 0
        kind, whole = ("Surface", "Volume") if self.is_3d else ("Curve", "Surface")

        def on(axis, place):
            low, high = [-1e3] * 3, [1e3] * 3
            low[axis], high[axis] = place - 1e-4, place + 1e-4
            return f"{kind} In BoundingBox{{{', '.join(f'{x:.8g}' for x in low + high)}}}"

        groups = {"inlet": [on(0, start)], "outlet": [on(0, self.length)]}
        groups |= {"mirror": [on(*plane) for plane in self._mirrors()]} if self._mirrors() else {}
        lines = ['// In gaps.\nSetFactory("OpenCASCADE");', *self._shape(start)]
        lines.append(f"wall() = {kind}{{:}};")
        for name, parts in groups.items():
            lines += [f"{name}() = {{{', '.join(parts)}}};", f"wall() -= {name}();"]
        lines += [f'Physical {kind}("{name}") = {{{name}()}};' for name in [*groups, "wall"]]
        lines.append(f'Physical {whole}("melt") = {{{whole}{{:}}}};')
        growth = f"min({self.ratio}, 1 + max(0, -x))" if self.family in FED else "1"
        lines += [
            f'Field[1] = MathEval;  Field[1].F = "{1 / self.across:.4g} * {growth}";',
            "Background Field = 1;  Mesh.MeshSizeFromPoints = 0;\n",
        ]
        return "\n".join(lines)

    def _shape(self, start):
        length, width, barrel, cone = self.length, self.width, self.ratio / 2, self.cone
        if self.family == "tube":
            return [f"Cylinder(1) = {{0, 0, 0, {length}, 0, 0, 0.5}};"]
        if self.family == "annulus":
            return [
                f"Rectangle(1) = {{0, {width}, 0, {length}, 1}};",
                "Extrude{{1, 0, 0}, {0, 0, 0}, Pi / 2}{Surface{1};}",
            ]
        if self.is_3d and self.family not in FED:
            outline = [(0, 0), (width, 0), (width, 1), (0, 1)]
            if self.family == "profile":
                outline[3:] = [(1, 1), (1, 2), (0, 2)]
            swept = f"Extrude{{{length}, 0, 0}}{{Surface{{1}};}}"
            return [*_polygon([(0, y, z) for y, z in outline]), swept]
        upper = [(length, 0.5), (0, 0.5), *[(-cone, barrel), (start, barrel)] * bool(start)]
        lower = [(start, 0), (length, 0)]
        if not self.axisymmetric:
            lower = [(x, -y) for x, y in reversed(upper)]
        lines = _polygon([(x, y, 0) for x, y in lower + upper])
        if self.family == "strip":
            lines.append(f"Extrude{{0, 0, {width}}}{{Surface{{1}};}}")
        if self.family == "grid":
            lines += [
                f"Transfinite Curve{{1, 3}} = {round(length * self.across / width) + 1};",
                f"Transfinite Curve{{2, 4}} = {self.across + 1};  Transfinite Surface{{1}};",
            ]
        return lines


def _polygon(points):
    count = len(points)
    return [
        *(f"Point({n}) = {{{x}, {y}, {z}}};" for n, (x, y, z) in enumerate(points, 1)),
        *(f"Line({n}) = {{{n}, {n % count + 1}}};" for n in range(1, count + 1)),
        f"Curve Loop(1) = {{1:{count}}};  Plane Surface(1) = {{1}};",
    ]


def draw_wider_job(seed, number):
    """Return a job that depends on nothing but these two integers."""
    random = Random(f"wider/{seed}/{number}")
    families = FAMILIES_2D | FAMILIES_3D
    family = random.choices(list(families), list(families.values()))[0]
    while True:
        flow = _draw_melt(random, family in ROUND)
        across = random.randint(1, 3) if family == "grid" else typed(log_uniform(random, 1, 3), 2)
        length = random.randint(6, 15) if family in FAMILIES_3D else random.randint(12, 40)
        ratio = typed(log_uniform(random, 2, 3 if family in FAMILIES_3D else 8), 2)
        steepest = 60 if family in FAMILIES_3D else 90
        slope = math.tan(math.radians(random.choice([20, 30, 45, steepest])))
        cone = round((ratio - 1) / 2 / slope, 3)
        width = random.choice([1, 1.5, 2, 3]) + 0.5 * (family == "profile")
        job = WiderJob(seed, number, family, flow, across, length, width, ratio, cone)
        cells = TETRAHEDRA * job.area * length * across**3
        if job.is_3d and cells * (4 + 6 * len(flow.fluid.modes)) > WORK_3D:
            continue
        if family not in FED:
            steep = flow.fluid.power_law_index(flow.wall_rate) > FLATTEST_FOR_PRESSURE
            return replace(job, drive="pressure") if steep and random.random() < 0.25 else job
        if job.undeveloped() < UNDEVELOPED:
            return job


def _draw_melt(random, axisymmetric):
    """Two melts in three have slow modes that hardly thin."""
    while True:
        model = random.choice(["giesekus", "giesekus", "ptt-linear", "ptt-exponential"])
        spectrum = draw_spectrum(random, model, "melt")
        slow = random.choice([0, 1, 1]) * math.ceil(len(spectrum.modes) / 2)
        modes = [
            replace(mode, parameter=typed(log_uniform(random, 0.001, 0.02), 2))
            if k < slow
            else mode
            for k, mode in enumerate(spectrum.modes)
        ]
        spectrum = replace(spectrum, modes=tuple(modes))
        weissenberg = log_uniform(random, 1, 500)
        xx, xy, yy, _ = spectrum.polymer_stress(weissenberg)
        if xx - yy < HIGHEST_RECOIL * xy:
            return draw_scales(random, spectrum, MATERIALS["melt"], axisymmetric, weissenberg)
