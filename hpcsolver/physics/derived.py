"""What experiments measure, from the fields and their gradients at some points."""

from collections.abc import Mapping

import numpy as np

from hpcsolver.physics.fluid import Fluid
from hpcsolver.physics.models import Tensor
from hpcsolver.physics.tensors import TURN, component_name
from hpcsolver.tape import plain

WALLS = ("wall", "slip", "free-surface")  # the boundaries that have a shear stress and a heat flux
POROUS = 1e-3  # of its speed: a wall that moves across itself faster lets the fluid through
OF_STRESS = ["shear_rate", "principal_stress_difference", "wall_shear_stress"]
OF_ROTATION = ["flow_type", "vorticity", "vorticity_x", "vorticity_y", "vorticity_z"]
OF_FLOW = OF_STRESS + OF_ROTATION
STREAM_FUNCTION = "stream_function"
OF_HEAT = ["heat_flux", "heat_flux_x", "heat_flux_y", "heat_flux_z"]
SIZES = [*OF_STRESS, "solvent_viscosity", "age"]
ON_AXIS = 1e-9  # of the largest radius: rounding moves the nodes of a moving mesh off the axis


def bounded(name: str, values: Tensor, dim: int = 2) -> Tensor:
    """Return a field's values within its range, which a polynomial may leave between the nodes."""
    if name in SIZES or (name, dim) == ("vorticity", 3):
        return np.maximum(values, 0.0)
    return np.minimum(np.maximum(values, -1.0), 1.0) if name == "flow_type" else values


def velocity_of(fields: Mapping[str, Tensor]) -> Tensor:
    """Return u, (..., 3), from its named components."""
    return np.stack([fields.get(f"u_{axis}", 0 * fields["u_x"]) for axis in "xyz"], axis=-1)


def polymer_stress_of(fields: Mapping[str, Tensor]) -> Tensor:
    """Return T, (..., 3, 3), from its named components."""
    names = [f"T_{component_name((min(i, j), max(i, j)))}" for i, j in np.ndindex(3, 3)]
    entries = [fields.get(name, np.zeros(fields["u_x"].shape)) for name in names]
    return np.stack(entries, axis=-1).reshape(*fields["u_x"].shape, 3, 3)


def shift_of(fluid: Fluid, fields: Mapping[str, Tensor]) -> Tensor | float:
    """Return a(θ) exp(b p)."""
    excess = fields["temperature"] - fluid.heat.base if fluid.heat else 0.0
    return fluid.factor(excess, fields["p"])


def velocity_gradient(velocity: Tensor, slopes: Tensor, radii: Tensor | None) -> Tensor:
    """Return ∇u, (3, 3, ...), from u (components, ...) and its slopes (components, dim, ...).

    Round an axis its third column is (1/r) ∂u/∂θ, as in the weak form, and holds the hoop strain.
    """
    count, points = len(velocity), velocity.shape[1:]
    if radii is not None:  # on the axis, u / r is its slope
        off_axis = radii > ON_AXIS * plain(radii).max(initial=0)
        over_r = np.where(off_axis, velocity / np.where(off_axis, radii, 1), slopes[:, 1])
        turning = np.tensordot(TURN[:, :count], over_r, 1)[:, None]
    else:
        turning = np.zeros((3, 3 - slopes.shape[1], *points))
    in_plane = np.concatenate([slopes, np.zeros((3 - count, *slopes.shape[1:]))])
    return np.concatenate([in_plane, turning], axis=1)


def gradient_at_points(velocity: Tensor, slopes: Tensor, radii: Tensor | None) -> Tensor:
    """Return ∇u, (..., 3, 3), from u (..., components) and its slopes (..., dim, components)."""
    first = np.moveaxis(velocity, -1, 0), np.moveaxis(slopes, (-1, -2), (0, 1))
    return np.moveaxis(velocity_gradient(*first, radii), (0, 1), (-2, -1))


def twice_strain(velocity: Tensor, slopes: Tensor, radii: Tensor | None) -> Tensor:
    """Return 2ε from the same."""
    gradient = gradient_at_points(velocity, slopes, radii)
    return gradient + gradient.swapaxes(-1, -2)


def shear_rate(twice: Tensor) -> Tensor:
    """Return γ̇ = √(2 ε:ε) from 2ε."""
    return np.sqrt((twice**2).sum(axis=(-1, -2)) / 2)


def of_stress(twice: Tensor, stress: Tensor, normals: Tensor, planar: bool) -> dict[str, Tensor]:
    """Return OF_STRESS, given 2ε, 2 μS ε + T, and normals (n, 3) that are zero off the walls.

    The difference of the principal stresses is what birefringence shows. Light crosses a planar
    flow along z, so there it is that in the plane.
    """
    principal = np.linalg.eigvalsh(stress[:, :2, :2] if planar else stress)
    traction = np.einsum("nij,nj->ni", stress, normals)
    along = traction - normals * np.sum(traction * normals, axis=1, keepdims=True)
    values = shear_rate(twice), principal[:, -1] - principal[:, 0], np.linalg.norm(along, axis=1)
    return dict(zip(OF_STRESS, values, strict=True))


def of_rotation(gradient: Tensor, least_rate: Tensor, dim: int) -> dict[str, Tensor]:
    """Return OF_ROTATION, given ∇u (n, 3, 3) and a rate that is too small to have a type.

    The type of flow is (γ̇ - |ω|) / (γ̇ + |ω|) for the vorticity ω = ∇ × u: 1 in extension, 0 in
    shear and -1 in rotation. `vorticity` is |ω| in 3D, and in 2D the component across the mesh.
    """
    curl = [gradient[:, j, i] - gradient[:, i, j] for i, j in ((1, 2), (2, 0), (0, 1))]
    size = np.linalg.norm(np.stack(curl), axis=0)
    rate = shear_rate(gradient + gradient.swapaxes(1, 2))
    values = (rate - size) / (rate + size + least_rate), size if dim == 3 else curl[2], *curl
    return dict(zip(OF_ROTATION, values, strict=True))


def of_heat(flux: Tensor, normals: Tensor) -> dict[str, Tensor]:
    """Return OF_HEAT, given -k ∇θ. `heat_flux` is what enters the fluid through a wall."""
    entering = -np.sum(flux * normals[:, : flux.shape[1]], axis=1)
    return dict(zip(OF_HEAT, [entering, *flux.T], strict=False))
