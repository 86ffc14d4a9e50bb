"""Two melts that join in a die and leave it, checked against two developed layers in its land."""

from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import fsolve

from benchmarks.ordinary.checks import TOLERANCE, Check
from benchmarks.ordinary.dies import log_uniform
from benchmarks.ordinary.draw import (
    MATERIALS,
    MELT_MODELS,
    Job,
    draw_scales,
    draw_spectrum,
    inline,
    mode_lines,
    typed,
)
from benchmarks.ordinary.fluids import Fluid
from hpcsolver.runtime.installation import shipped

WINDOWS = {"before": 0.45, "after": 0.25}  # of the land, from its end: where the pressure is read


@dataclass(frozen=True)
class LayeredJob(Job):
    skin: Fluid | None = None
    share: float = 0.0  # of the skin in the output
    land: float = 0.0  # in half-widths
    coefficient: float = 0.0  # of the pressure

    @property
    def features(self):
        ratio = self.skin.shear_stress(1e-9) / self.fluid.shear_stress(1e-9)
        return [
            f"{self.share:.0%} of skin, {ratio:.2g} as viscous",
            *["b"] * bool(self.coefficient),
        ]

    def write(self, folder, mean_velocity=False):
        def melt(name, fluid):
            lines = [f"[{name}]\ndensity = {fluid.density}"]
            lines += [f"solvent_viscosity = {fluid.solvent_viscosity}", *mode_lines(fluid)]
            return lines + [f"pressure_coefficient = {self.coefficient}"] * bool(self.coefficient)

        def mean(boundary, expression, middle):
            where = f'"abs(x / {self.unit} + {middle * self.land}) < 1"'
            keys = {"type": '"mean"', "boundary": f'"{boundary}"', "expression": f'"{expression}"'}
            return inline(keys | {"where": where})

        sizes = {"radius": self.unit, "land": self.land, "extrudate": 8, "cells": 0.5, "lip": 0.04}
        flows = {"core": (1 - self.share) * self.values[0], "skin": self.share * self.values[0]}
        kinds = {"wall": "wall", "between": "interface", "surface": "free-surface"}
        lines = [
            f"# Layered job {self.number} of seed {self.seed}, in SI units.",
            f"[mesh]\nfile = '{shipped('meshes') / 'joining-die.geo'}'",
            f"parameters = {inline(sizes)}\naxisymmetric = {str(self.axisymmetric).lower()}",
            *melt("fluid", self.fluid),
            *melt("region.skin.fluid", self.skin),
            '[boundary]\nend.type = "outflow"\naxis.type = "symmetry"',
            *(f'{name}.type = "{kind}"' for name, kind in kinds.items()),
            *(f'{n}_inlet = {{ type = "inflow", flow_rate = {q} }}' for n, q in flows.items()),
            f"[monitor]\nheight = {mean('between', f'y / {self.unit}', 0.35)}",
            *(f"{name} = {mean('wall', 'p', middle)}" for name, middle in WINDOWS.items()),
        ]
        Path(folder).mkdir(parents=True, exist_ok=True)
        (path := Path(folder, "job.toml")).write_text("\n".join([*lines, ""]), encoding="utf-8")
        return path

    def compare(self, row):
        """The stress is linear across both layers, and each shears as its own flow curve says."""
        shift = np.exp(self.coefficient * (row["before"] + row["after"]) / 2)
        rates = self.land_flow.wall_rate * np.geomspace(1e-7, 1e4, 4000)
        curves = [np.log(fluid.shear_stress(rates)) for fluid in (self.fluid, self.skin)]
        power, steps = 1 + self.axisymmetric, np.linspace(1e-9, 1, 400)

        def misfit(unknowns):
            height, wall = 1 / (1 + np.exp(-unknowns[0])), unknowns[1]
            y = np.append(height * steps, height + (1 - height) * steps)
            pieces = zip(np.split(wall + np.log(y), 2), curves, strict=True)
            rate = np.exp(np.concatenate([np.interp(*p, np.log(rates)) for p in pieces])) / shift
            lag = cumulative_trapezoid(rate, y, initial=0)
            passed = cumulative_trapezoid(lag[-1] - lag, y**power, initial=0)
            core, skin = passed[len(steps) - 1], passed[-1] - passed[len(steps) - 1]
            wanted = self.land_flow.mean_velocity / self.unit
            return np.log([core / (1 - self.share) / wanted, skin / self.share / wanted])

        logit, wall = fsolve(misfit, [0.5, np.log(self.land_flow.wall_stress)])
        drop = power * np.exp(wall) * self.land * (WINDOWS["before"] - WINDOWS["after"])
        return [
            Check("pressure", (row["before"] - row["after"]) / drop - 1, TOLERANCE),
            Check("interface", row["height"] * (1 + np.exp(-logit)) - 1, TOLERANCE),
        ], self.land_flow


def draw_layered_job(seed, number):
    """Return a job that depends on nothing but these two integers."""
    random = Random(f"layered/{seed}/{number}")
    core, skin = (draw_spectrum(random, random.choice(MELT_MODELS), "melt") for _ in range(2))
    core, skin = (replace(f, modes=f.modes[:3]) for f in (core, skin))
    weissenberg = log_uniform(random, 0.1, 20)
    flow = draw_scales(random, core, MATERIALS["melt"], random.random() < 0.5, weissenberg)
    viscosity = flow.fluid.shear_stress(1e-9) / 1e-9 * log_uniform(random, 0.1, 10)
    time = flow.fluid.longest_time * log_uniform(random, 0.2, 1)
    width, speed = flow.half_width, flow.mean_velocity
    output = speed * (np.pi * width**2 if flow.axisymmetric else width)
    land = round(16 + 6 * flow.fluid.longest_time * speed / width)
    return LayeredJob(
        seed, number, "layered", "melt", None, flow, values=(typed(output, 6),), land=land,
        skin=skin.scaled(flow.fluid.density, viscosity, time),
        share=typed(random.uniform(0.1, 0.6), 2),
        coefficient=typed(log_uniform(random, 5e-9, 3e-8), 2) * (random.random() < 0.3),
    )  # fmt: skip
