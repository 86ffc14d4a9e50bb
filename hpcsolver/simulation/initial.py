"""The state that a job's `[initial]` table describes."""

import numpy as np

from hpcsolver.discretisation import nodal
from hpcsolver.discretisation.conditions import vector_at
from hpcsolver.discretisation.flow import Flow
from hpcsolver.errors import InputError
from hpcsolver.job.schema import Initial, InitialStress
from hpcsolver.mesh.simplex import Floats
from hpcsolver.parallel import gather, on_root, scatter, together
from hpcsolver.physics import homogeneous, pointwise
from hpcsolver.physics.tensors import ALL_SIX, component_name
from hpcsolver.results.result import open_result


def initial_state(flow: Flow) -> Floats | None:
    """Return the initial state, or None if the job has no such table. Collective."""
    initial, layout, points = flow.job.initial, flow.layout, flow.part.points
    if initial is None:
        return None
    t = flow.sample_times[0]
    unknowns = np.zeros((len(points), layout.fields))
    if initial.source is not None:
        _fill_from_result(flow, initial, unknowns)
    with together(flow.comm):
        if initial.velocity is not None:
            unknowns[:, layout.velocity] += vector_at(initial.velocity, flow.values, t, points)
        if initial.stress is not None:
            _add_stress(flow, initial.stress, t, unknowns)
    unknowns = layout.from_log_conformation(flow.fluid, unknowns)
    return np.repeat(nodal.by_site(flow, unknowns)[:, None], layout.levels, axis=1)


def _fill_from_result(flow: Flow, initial: Initial, unknowns: Floats) -> None:
    """Interpolate an earlier run, whose mesh may differ. Only the first rank opens it."""
    comm, layout, place = flow.comm, flow.layout, f"{flow.job.label}: initial.from"
    clouds = gather(comm, flow.part.points + flow.part.sidesteps)
    samples: list[dict[str, Floats]] = []

    def sample() -> None:
        nonlocal samples
        assert initial.source is not None
        try:
            earlier = open_result(initial.source)
            modes = sum(n.startswith("Psi") and n.endswith("_xx") for n in earlier.field_names)
            if earlier.dim != layout.dim or modes not in (0, len(layout.models)):
                raise InputError(
                    f"that run is {earlier.dim}D with {modes} modes, and this one {layout.dim}D "
                    f"with {len(layout.models)}. Start from one that is alike, or Newtonian."
                )
            bounds = np.stack([earlier.points.min(axis=0), earlier.points.max(axis=0)])
            if (np.abs(bounds - flow.part.bounds) > 0.05 * np.ptp(bounds, axis=0)).any():
                raise InputError("that run covers another domain. Check the mesh and its scale.")
            samples = [earlier.sample(cloud, None, initial.value, "nearest") for cloud in clouds]
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    on_root(comm, sample)
    fields = scatter(comm, samples)
    for k, name in enumerate([f"u_{axis}" for axis in "xyz"[: layout.dim]] + ["p"]):
        unknowns[:, k] = fields[name]
    for k, where in enumerate(layout.modes):
        psi = np.zeros((len(unknowns), 3, 3))
        for i, j in ALL_SIX:
            psi[:, i, j] = psi[:, j, i] = fields.get(f"Psi{k + 1}_{component_name((i, j))}", 0.0)
        unknowns[:, where] = layout.psi_unknowns(psi, k)


def _add_stress(flow: Flow, given: InitialStress, t: float, unknowns: Floats) -> None:
    """Share a stress among the modes as their viscosities do in slow flow."""
    layout, points, place = flow.layout, flow.part.points, f"{flow.job.label}: initial.stress"
    total = np.zeros((len(points), 3, 3))
    for i, j in ALL_SIX:
        expression = getattr(given, component_name((i, j)))
        total[:, i, j] = total[:, j, i] = expression.at(flow.values, points, t)
        if total[:, i, j].any() and not any((i, j) in kept for kept in layout.components):
            raise InputError(
                f"{place}.{component_name((i, j))}: this fluid has no such polymer stress in this "
                "flow. Remove it."
            )
    polymer_viscosity = sum(mode.viscosity for mode in flow.fluid.modes)
    for k, mode in enumerate(flow.fluid.modes):
        present = pointwise.stress_of_log(mode.model, layout.psi(unknowns, k), layout.components[k])
        stress = mode.modulus * present + mode.viscosity / polymer_viscosity * total
        psi = homogeneous.logarithm(homogeneous.conformation_for_stress(mode, stress))
        impossible = ~np.isfinite(psi).all(axis=(1, 2))
        if impossible.any():
            where = ", ".join(f"{x:.6g}" for x in points[impossible.argmax()])
            raise InputError(
                f"{place}: no positive definite conformation of mode {k + 1} gives this stress at "
                f"({where}). For Hookean springs, its principal values must exceed "
                f"-viscosity/relaxation_time = {-mode.modulus:.6g}."
            )
        unknowns[:, layout.modes[k]] = layout.psi_unknowns(psi, k)
