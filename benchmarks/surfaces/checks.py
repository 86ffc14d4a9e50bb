"""Compares a result with its balances of mass, force and heat, and with thin-film theory."""

import math

import numpy as np

from benchmarks.ordinary.checks import TOLERANCE, Check
from benchmarks.surfaces.slender import MIDDLES, Line

MASS = 0.002
SLENDER = 0.03  # the theory neglects slopes, and starts from stresses at a few points
CLEAR = 5  # half-widths or gaps after the die, before which no section moves as a plug
PLUG = 0.1  # the spread of a section's speeds, below which the theory may start there


def compare(job, result):
    """Return the checks of a converged result."""
    row = {name: float(column[-1]) for name, column in result.monitors.items()}
    if "p_after" in row:
        row["p_rise"] = row["p_after"] - row["p_before"]
    checks = [Check("mass", row["flow"] / job.flow_rate - 1, MASS), _force(job, result, row)]
    if job.cooling:
        balance = result.summary["balances"][-1]
        gained = row["heat_of_die"] + balance["heat_conducted"] + balance["heat_generated"]
        error = (row["heat_carried"] - gained) / row["heat_lost"] + 1
        checks.append(Check("heat", error, TOLERANCE))
    for name, (value, scale, allowed) in job.expected.items():
        checks.append(Check(name, (row[name] - value) / scale, allowed))
    if job.dim == 2 and not job.web and not job.fluid.law:
        checks += _slender(job, result, row)
    return checks


def _rims(job, result, x):
    """Return the least and the greatest y of the extrudate's section at x."""
    nodes = result.facets("surface")
    ends = result.points[nodes]
    ends = ends[(ends[:, 0, 0] - x) * (ends[:, 1, 0] - x) <= 0]
    heights = [np.polyfit(edge[:, 0] - x, edge[:, 1], 2)[-1] for edge in ends]
    return min(heights) if job.kind == "annular" else 0, max(heights)


def _perimeter(job, rims):
    return 2 * math.pi * sum(rims) if job.axisymmetric else 1


def _force(job, result, row):
    """Along x, the boundaries and the weight account for the change of momentum."""
    terms = [value for name, value in row.items() if name.startswith("on_")]
    terms += [row["momentum"], -job.fluid.density * job.gravity * row["volume"]]
    if job.tension and not job.take_up:  # a drawn end's force is a reaction, which has this
        y = result.points[result.facets("end"), 1]
        terms.append(-job.tension * _perimeter(job, (y.min() * (job.kind == "annular"), y.max())))
    if meniscus := job.boundaries.get("meniscus"):
        terms.append(-meniscus["pressure"] * job.unit)
    return Check("force", sum(terms) / max(map(abs, terms)), TOLERANCE)


def _is_plug(job, result, x):
    """A fast melt recoils for a long way, with its skin ahead of its core."""
    section = [(x, y) for y in np.linspace(*_rims(job, result, x), 6)]
    speeds = result.sample(section, outside="nearest")["u_x"]
    return np.ptp(speeds) < PLUG * speeds.mean()


def _slender(job, result, row):
    """Start the theory from a section of the result, and compare what comes after it."""
    start = min(CLEAR * job.unit + 2 * job.inner, job.length / 2)
    while start + job.unit < job.length / 2 and not _is_plug(job, result, start):
        start += job.unit
    power, rims = 1 + job.axisymmetric, _rims(job, result, start)

    def speed_at(x):
        inner, outer = _rims(job, result, x)
        return job.flow_rate / (math.pi**job.axisymmetric * (outer**power - inner**power))

    heights = (rims[0] ** power + MIDDLES * (rims[1] ** power - rims[0] ** power)) ** (1 / power)
    fields = result.sample([(start, y) for y in heights], outside="nearest")
    modes = [_conformation(fields, k + 1) for k in range(len(job.fluid.modes))]
    temperatures = fields.get("temperature", np.zeros(len(heights)))
    perimeter = _perimeter(job, rims)
    line = Line(job, start, speed_at(start), perimeter, temperatures, np.array(modes))
    weight = job.fluid.density * job.gravity * row["volume"]
    path = line.solved(weight - row["on_end"] + job.tension * perimeter * (not job.take_up))
    places = start + (job.length - start) * np.array([0.25, 0.5, 1 - 1e-6])
    errors = [speed_at(x) / (line.speed * math.exp(path.sol(x)[0])) - 1 for x in places]
    checks = [Check("slender area", max(errors, key=abs), SLENDER)]
    if job.take_up:
        checks.append(Check("take-up force", -row["on_end"] / path.y[1, -1] - 1, SLENDER))
    return checks


def _conformation(fields, mode):
    xx, xy, yy = (fields[f"Psi{mode}_{ij}"] for ij in ("xx", "xy", "yy"))
    values, vectors = np.linalg.eigh(np.transpose([[xx, xy], [xy, yy]]))
    plane = (vectors * np.exp(values)[:, None]) @ vectors.swapaxes(1, 2)
    hoop = np.exp(fields.get(f"Psi{mode}_zz", 0 * xx))
    return [plane[:, 0, 0], plane[:, 0, 1], plane[:, 1, 1], hoop]
