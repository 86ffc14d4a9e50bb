"""What must hold of an answer, whatever it is. Each check raises `Broken` if it does not."""

import contextlib
import io
import time
from dataclasses import replace
from unittest import mock

import numpy as np

import hpcsolver
from hpcsolver.simulation.interrupts import Interrupts

from .features import END, IN_3D, IN_TIME, MOVING_WALL, ROUND, SMOOTHED, STEADY, SURFACE
from .jobs import SOLID, run
from .views import View

# Differences are relative to the value, or to 1 if that is more: it is the box's size of things.
SAME = 1e-6  # a hundred times Newton's tolerance
MODES = 1e-4  # the error up to which a mode is called true
SMOOTHING = 3e-3  # of a law whose least shear rate the run chooses: beyond it, the run warns
DISCRETE = 0.02  # of two runs whose errors in space or in time differ
SLAB = 1e-3  # the error in time of one slab
POWER, HEAT = 0.1, 0.05  # of these balances, which the method does not enforce
DIFFERENCE = 1e-3  # the step of a central difference, whose error is then about 1e-6
PATIENCE = 30  # processor seconds for one run


class Broken(AssertionError):
    """An answer fails a check."""


def require(what, found, expected, tolerance):
    found, expected = np.asarray(found), np.asarray(expected)
    if expected.ndim and found.shape != expected.shape:
        raise Broken(f"{what} has {found.size} values instead of {expected.size}")
    error = np.max(np.abs(found - expected), initial=0) / np.max(np.abs(expected), initial=1)
    if not error <= tolerance:
        raise Broken(f"{what} is off by {error:.2g}, and {tolerance:g} is allowed")


def require_same(job, found, expected, tolerance=SAME, same_axes=True):
    """Compare two answers to one job."""
    if job.has("adapt:on"):  # Gmsh makes another mesh of the least difference
        found, expected = found.monitors["energy"], expected.monitors["energy"]
        return require("the adapted monitor", found, expected, DISCRETE)
    rows = slice(None)
    # Steps that adapt go by the components of the fields, and rounding decides whether a slab of
    # a law with a kink is halved.
    free = job.has(SMOOTHED) or (job.has("course:adaptive-steps") and not same_axes)
    if job.has(IN_TIME) and free and not _same_times(found.monitors["t"], expected.monitors["t"]):
        rows, tolerance = slice(-1, None), DISCRETE
    if job.has("start:mode", IN_TIME) and not same_axes:  # a mode's phase goes by the axes
        tolerance = DISCRETE
    for name, column in expected.monitors.items():
        require(f"the monitor '{name}'", found.monitors[name][rows], column[rows], tolerance)
    for name, samples in expected.fields.items():
        require(name, found.fields[name], samples, tolerance)
    for name, column in expected.derivatives.items():
        require(name, found.derivatives[name], column, max(10 * tolerance, MODES))
    if len(found.eigenvalues) and len(expected.eigenvalues):
        first = found.eigenvalues[0], expected.eigenvalues[0]
        require("the first eigenvalue", *first, max(10 * tolerance, 2 * MODES))
    verdicts = [
        [row["verdict"] for row in a.summary.get("stability", [])] for a in (found, expected)
    ]
    if {"stable", "unstable"} in map(set, zip(*verdicts)):
        raise Broken(f"the verdicts are {verdicts[0]} instead of {verdicts[1]}")


def _same_times(some, others):
    return len(some) == len(others) and np.allclose(some, others, rtol=SAME, atol=0)


@contextlib.contextmanager
def watched(stop_at=None):
    """Count the points at which runs could stop, and stop at one as a signal would."""
    points, check, start = [], Interrupts.check, time.process_time()

    def counted(interrupts):
        points.append(None)
        if len(points) == stop_at:
            raise hpcsolver.Stopped("the check of resuming")
        if time.process_time() > start + PATIENCE:
            raise hpcsolver.Stopped(f"taking more than {PATIENCE} s")
        try:
            check(interrupts)
        except hpcsolver.Stopped:  # a true signal is meant for all jobs
            raise KeyboardInterrupt from None

    with mock.patch.object(Interrupts, "check", counted):
        yield points


def solved(job):
    """Return the answer with which all others are compared."""
    path = job.write("job")
    with watched() as points:
        answer = job.answer(run(path))
    return replace(answer, stopping_points=len(points))


def balances(job, answer, random):
    """All is finite, and mass, momentum and heat are conserved."""
    for name, values in (answer.monitors | answer.fields | answer.derivatives).items():
        if not np.isfinite(values).all():
            raise Broken(f"{name} is not finite")
    for balance in (_mass, _momentum, _energy):
        balance(job, answer.monitors, answer.summary)


def _mass(job, columns, _):
    boundaries = {n: b for n, b in job.tables["boundary"].items() if f"out of {n}" in columns}

    def of_type(*types):
        return [name for name, boundary in boundaries.items() if boundary["type"] in types]

    def through(*types):
        return sum(columns[f"out of {name}"] for name in of_type(*types))

    # A slab whose mesh moves errs in the volume by up to SLAB, and the next gives that back within
    # END / 2. So the net flow of a sealed fluid is not 0, and goes as its volume.
    moving = job.has(SURFACE)
    net = through(*SOLID, "inflow", "outflow", "free-surface")
    if not of_type("inflow", "outflow", "free-surface") and job.has(MOVING_WALL, "shape:bulge"):
        # The job's own velocities cross that wall. A closed region takes an imbalance of 0.1% of
        # the flow along its walls, which is at most 20 here.
        require("the net flow", net, 0, 0.02)
    elif not moving or of_type("inflow", "outflow"):
        require("the net flow", net, 0, SLAB if moving and job.has(IN_TIME) else SAME)
    else:
        require("the net flow", net * END / columns["volume"], 0, 2 * SLAB)
        require("the volume", columns["volume"], columns["volume"][0], SLAB)
    if job.has(STEADY):  # where a surface is pinned, nothing keeps the fluid from crossing it
        require("the flow through the surfaces", through("free-surface"), 0, DISCRETE)
    if not job.has(MOVING_WALL, "shape:bulge space:duct,slice"):  # which make that wall porous
        for name in (n for n in of_type(*SOLID) if not boundaries[n].get("moves")):
            require(f"the flow through '{name}'", columns[f"out of {name}"], 0, SAME)
    if job.has("left:flow-rate", "history:constant"):
        require(
            "the flow rate",
            -columns["out of left"] / columns.get("U", 1) / columns.get("V", 1),
            0.5,
            SAME,
        )


def _momentum(job, columns, _):
    """In creeping flow, the walls of a closed box bear all of the body force."""
    closed = all(b["type"] in (*SOLID, "periodic") for b in job.tables["boundary"].values())
    if closed and job.has("inertia:none", "force:!varying") and "force_x" in columns:
        require("the force on the walls", columns["force_x"], columns.get("weight", 0), SAME)


def _energy(job, columns, summary):
    for row in (rows := summary["balances"]):
        require("a negative dissipation", min(row["dissipated"], 0), 0, SAME)
        if row["excess"] <= 1 and row["power_error"] is not None:  # or else the run warns
            spent = row["dissipated"] + row["stored"] + row["kinetic"]
            require("the balance of power", spent, row["work"], POWER)
        if "heat" in job.tables:
            require("the balance of heat", row["heat_error"], 0, HEAT)
    if "heating" in columns:
        require("the walls' heat", columns["heating"][-1], rows[-1]["heat_supplied"], SAME)


def other_units(job, answer, random):
    """From microns to kilometres, from gases to melts, and in kelvin or degrees Rankine."""
    powers = [(-6, 3), (-4, 4), (-4, 7)]
    units = (*(float(f"{10 ** random.uniform(*p):.2g}") for p in powers), random.choice([1, 1.8]))
    require_same(job, job.solve("units", View(units=units)), answer)


def turned_mesh(job, answer, random):
    """Turned and moved, or with an axis, end for end."""
    cos, sin = 0.6, 0.8
    view = View(turn=np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), shift=(3, -2, 0))
    if job.has(IN_3D):
        view = View(turn=np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7, shift=(3, -2, 1))
    elif job.has(ROUND):
        view = View(turn=np.diag([-1.0, 1, -1]), shift=(3, 0, 0))
    tolerance = SMOOTHING if job.has(SMOOTHED) else SAME
    require_same(job, job.solve("turned", view), answer, tolerance, same_axes=False)


def moving_frame(job, answer, random):
    """A flow that is the same all along the box does not change if its walls move along it too."""
    view = View(speed=random.choice([-0.7, 0.4, 1.5]))
    tolerance, finer = DISCRETE, {"mesh": {"refine": job.tables["mesh"].get("refine", 0)}}
    if job.has("polymer:none", "heat:none", "inertia:!full") and not job.has(SURFACE):
        tolerance = SMOOTHING if job.has(SMOOTHED) else SAME
    # Upwinding goes by the velocity past the mesh, so frames agree only on one that is fine enough.
    for may_refine in (tolerance == DISCRETE,) * 2 + (False,):
        is_coarse = may_refine and any(row["excess"] > 1 for row in answer.summary["balances"])
        with contextlib.suppress(*[Broken] * is_coarse):
            return require_same(job, job.solve("moving", view, finer), answer, tolerance, False)
        finer["mesh"]["refine"] += 1
        answer = job.solve("finer", changes=finer)


def resumed(job, answer, random):
    """Stopped at any point and resumed, a run gives what it would have given."""
    path = job.write("resumed")
    with contextlib.suppress(hpcsolver.Stopped), watched(random.randint(1, answer.stopping_points)):
        run(path)
    require_same(job, job.answer(run(path, resume=True)), answer)


def derivatives(job, answer, random):
    """Along a random direction, the sensitivities are the central differences of whole runs."""
    direction = {name: random.uniform(0.5, 1) for name in job.tables["sensitivity"]["parameters"]}
    try:
        _require_slopes(job, answer, direction, DIFFERENCE)
    except Broken:  # across a kink of the weights a difference is no slope; a wrong one fails twice
        _require_slopes(job, answer, direction, DIFFERENCE / 8)


def _require_slopes(job, answer, direction, difference):
    ends = []
    for step in (difference, -difference):
        changes = {
            table: {
                n: np.add(v, step * direction[n]).tolist() for n, v in job.tables[table].items()
            }
            for table in job.tables.keys() & {"parameters", "sweep"}
        }
        ends.append(job.solve(f"moved{step:+}".replace(".", "_"), changes=changes).monitors)
    for name in job.tables["monitor"]:
        slope = sum(share * answer.derivatives[f"d{name}/d{by}"] for by, share in direction.items())
        central = (ends[0][name] - ends[1][name]) / (2 * difference)
        tolerance = SMOOTHING if job.has(SMOOTHED) or name == "region" else MODES
        require(f"the derivative of '{name}'", slope, central, tolerance)


def designed(job, answer, random):
    """From another drive, a design finds one that gives the same energy."""
    energy, path = answer.monitors["energy"][0], job.folder / "designed"
    design = {"parameters": {"U": [0.8, 1.2]}, "require": f"energy == {energy}", "tolerance": 1e-4}
    with contextlib.redirect_stdout(io.StringIO()):
        changes = {"parameters": {"U": 1.05}, "design": design}
        hpcsolver.design(job.write(path.name, changes=changes), path)
    found = hpcsolver.open_result(path / "best").monitors["energy"]
    require("the energy of the design", found / energy, 1, 2e-4)


def two_ranks(job, answer, random):
    """Compare with the results that ranks.py has left."""
    require_same(job, job.answer(hpcsolver.open_result(job.folder / "ranks")), answer)


def drawn_for(job, random):
    """Return the balances and one or two more checks. Those that few jobs can have go first."""
    rare = [derivatives] if job.has("sensitivity:on", "adapt:none", "mesh:keep") else []
    if job.has("sensitivity:on", "adapt:none", "mesh:keep") and "sweep" not in job.tables:
        rare.insert(job.number % 2, designed)
    along = "left:periodic", "shape:straight", "top:!outflow,injection,die", "mesh:keep"
    # Along the edge between two walls, the one at rest prevails.
    edge = job.has("space:duct", MOVING_WALL)
    if (
        job.has(
            *along, "adapt:none", "control:none", "regions:!steel", "stability:none", "start:!mode"
        )
        and not edge
    ):
        rare.append(moving_frame)
    common = random.choice([other_units, turned_mesh, resumed, two_ranks])
    return [balances, *[*rare, common][: random.choice([1, 2])]]
