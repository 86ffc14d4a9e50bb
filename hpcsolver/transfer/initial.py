"""The state that a job's `[initial]` table describes."""

from dataclasses import replace

import numpy as np

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError, blaming
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.scales import Regime
from hpcsolver.job.schema import Initial, InitialStress, Job
from hpcsolver.mesh import measure
from hpcsolver.physics import homogeneous, pointwise
from hpcsolver.physics.fields import TEMPERATURE, VELOCITY
from hpcsolver.physics.tensors import ALL_SIX, component_name
from hpcsolver.results.modes import STORED, amplitude_of, stored_name
from hpcsolver.results.result import open_result
from hpcsolver.runtime.parallel import gather, scatter, together
from hpcsolver.settings.expressions import vector_at

INSIDE = 1e-6  # of the way to the centre of a cell


def initial_state(flow: Flow, regime: Regime, initial: Initial) -> Floats:
    """Return the state. Collective."""
    layout, points, t = flow.layout, flow.part.points, flow.problem.sample_times[0]
    coordinates = np.zeros((len(points), layout.width))
    if regime.fluid.heat:
        coordinates[:, layout.where[TEMPERATURE]] = regime.fluid.heat.base
    if initial.source is not None:
        shown = _from_result(flow, initial)
        for field, where in layout.where.items():
            coordinates[:, where] = layout.coordinates(field, field.read(shown, len(points)))
    with together(flow.comm):
        if initial.velocity is not None:
            velocity = vector_at(initial.velocity, regime.values, t, points)
            coordinates[:, layout.velocity] += layout.coordinates(VELOCITY, velocity)
        if initial.temperature is not None:
            temperature = initial.temperature.at(regime.values, points, t)
            coordinates[:, layout.where[TEMPERATURE]] = temperature[:, None]
        if initial.stress is not None:
            for number, fluid in enumerate(regime.fluid.parts):
                if fluid.modes:
                    _add_stress(
                        flow, replace(regime, fluid=fluid), number, initial.stress, t, coordinates
                    )
    unknowns = layout.to_unknowns(regime.fluid, coordinates)
    return np.repeat(nodal.merged(flow, unknowns)[:, None], layout.levels, axis=1)


def initial_ages(flow: Flow, job: Job, count: int) -> Floats:
    """Return the fluid's age at the start, by own site and so many times over. Collective."""
    assert job.age is not None and job.time is not None
    with together(flow.comm):
        age = job.age.initial.at(job.values(), flow.part.points, job.time.start)
        if age.min() < 0:
            raise InputError(f"{job.age.initial.key}: it is negative in places. Give 0 or more.")
    if job.initial and job.initial.source:
        age += _from_result(flow, job.initial).get("age", 0)
    return nodal.by_site(flow, age)[:, None].repeat(count, axis=1)


def _from_result(flow: Flow, initial: Initial) -> dict[str, Floats]:
    """Interpolate an earlier run, whose mesh may differ. Only the first rank opens it.

    So the points go to that rank. carried.py would have it copy every field for every cell.
    """
    comm, layout, place = flow.comm, flow.layout, f"{flow.problem.label}: initial.from"
    part, points = flow.part, flow.part.points + flow.part.sidesteps
    if flow.idle is not None:  # a node on a seam must find its own material
        corners = part.points[part.cells]
        points[part.cells] += INSIDE * (corners.mean(axis=1, keepdims=True) - corners)
    clouds = gather(comm, points)
    own = len({field.name for field in layout.modes})
    samples: list[dict[str, Floats]] = []
    with together(comm), blaming(place):
        if comm.rank == 0 and initial.source is not None:
            earlier = open_result(initial.source).frame(initial.value)
            modes = sum(n.startswith("Psi") and n.endswith("_xx") for n in earlier.field_names)
            if earlier.dim != layout.dim or modes not in (0, own):
                raise InputError(
                    f"that run is {earlier.dim}D with {modes} modes, and this one {layout.dim}D "
                    f"with {own}. Start from one that is alike, or Newtonian."
                )
            if flow.moving_mesh and "time" in earlier.job and earlier._mesh().number:
                raise InputError(
                    "that run had replaced its mesh, so this one cannot take the shape of its "
                    "surfaces. Choose an earlier `value`, or go on with that run by --resume."
                )
            if flow.moving_mesh:  # the displacement then gives the surfaces their shape
                earlier = earlier._as_drawn()
            if not any(_fills(flow, mesh.points) for mesh in (earlier, earlier._stored_mesh(0))):
                raise InputError("that run covers another domain. Check the mesh and its scale.")
            names = [name for name in earlier.field_names if not STORED.fullmatch(name)]
            samples = [earlier.sample(cloud, names, outside="nearest") for cloud in clouds]
            if initial.mode:
                size = amplitude_of(earlier, initial.mode, initial.amplitude)
                names = [name for name in names if name != "age"]  # which no mode has
                for cloud, flow_there in zip(clouds, samples, strict=True):
                    stored = [stored_name(initial.mode, name) for name in names]
                    shape = earlier.sample(cloud, stored, outside="nearest").values()
                    for name, values in zip(names, shape, strict=True):
                        flow_there[name] += size * values
    return scatter(comm, samples)


def _fills(flow: Flow, points: Floats) -> bool:
    bounds = np.stack([points.min(axis=0), points.max(axis=0)])
    return bool((np.abs(bounds - flow.part.bounds) <= 0.05 * np.ptp(bounds, axis=0)).all())


def _add_stress(
    flow: Flow, regime: Regime, material: int, given: InitialStress, t: float, coordinates: Floats
) -> None:
    """Share a stress among the modes as their viscosities do in slow flow."""
    layout, points = flow.layout.of_material(material), flow.part.points
    place, is_own = f"{flow.problem.label}: initial.stress", flow.part.node_materials == material
    components = [field.components(layout.space, regime.fluid) for field in layout.modes]
    total = np.zeros((len(points), 3, 3))
    for i, j in ALL_SIX:
        expression = getattr(given, component_name((i, j)))
        total[:, i, j] = total[:, j, i] = expression.at(regime.values, points, t) * is_own
        if total[:, i, j].any() and not any((i, j) in kept for kept in components):
            raise InputError(
                f"{place}.{component_name((i, j))}: this fluid has no such polymer stress in this "
                "flow. Remove it."
            )
    polymer_viscosity = sum(mode.viscosity for mode in regime.fluid.modes)
    for k, (mode, field) in enumerate(zip(regime.fluid.modes, layout.modes, strict=True)):
        present = pointwise.stress_of_log(
            mode.model, layout.values(field, coordinates), components[k]
        )
        stress = mode.modulus * present + mode.viscosity / polymer_viscosity * total
        psi = homogeneous.logarithm(homogeneous.conformation_for_stress(mode, stress))
        impossible = ~np.isfinite(psi).all(axis=(1, 2))
        if impossible.any():
            raise InputError(
                f"{place}: no positive definite conformation of mode {k + 1} gives this stress at "
                f"{measure.place(points[impossible.argmax()])}. For Hookean springs, its principal "
                f"values must exceed -viscosity/relaxation_time = {-mode.modulus:.6g}."
            )
        coordinates[:, layout.where[field]] = layout.coordinates(field, psi)
