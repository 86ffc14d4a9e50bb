"""The confined cylinder in pyoomph 0.2.2, for contests.py: at Wi = 0.1 to 0.6, or starting up.

It has what we have: curved, graded cells, a secant predictor, and the drag as a domain integral.
The last line that it prints is JSON, with the unknowns and the drags.
"""

import argparse
import json

import numpy as np
import pyoomph
from pyoomph.equations import navier_stokes, viscoelastic
from pyoomph.expressions import grad, heaviside, var, vector

SOLVENT = 0.59
ON_BOUNDARY = {
    "inlet": lambda z: z.real + 15,
    "outlet": lambda z: z.real - 15,
    "wall": lambda z: z.imag - 2,
    "axis": lambda z: z.imag,
    "cylinder": lambda z: abs(z) - 1,
}


def spacing(cells, growth):
    """Return the ends and middles of cells that fill [0, 1] and grow geometrically."""
    widths = np.repeat(growth ** (np.arange(cells) / cells), 2)
    return np.append(0, widths.cumsum() / widths.sum())


def blocks(edges, layers, upstream, downstream):
    """Return the nodes, as x + iy, of a ring round the cylinder and a channel on each side."""
    inner = np.exp(1j * np.linspace(0, np.pi, 2 * edges + 1))
    outer = 2 * inner / np.maximum(abs(inner.real), inner.imag)
    across = 1j * outer[: edges // 2 + 1].imag
    return [
        inner + np.outer(spacing(layers, 3), outer - inner),
        np.add.outer(2 + 13 * spacing(downstream, 20), across),
        np.add.outer(-2 - 13 * spacing(upstream, 20)[::-1], across),
    ]


class Quadrilaterals(pyoomph.MeshTemplate):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def define_geometry(self):
        domain = self.new_domain("fluid")
        number = np.vectorize(lambda z: self.add_node_unique(z.real + 0.0, z.imag + 0.0))
        for points in blocks(*self.counts):
            nodes = number(points.round(12))
            cells = np.lib.stride_tricks.sliding_window_view(nodes, (3, 3))[::2, ::2]
            for cell in cells.swapaxes(2, 3).reshape(-1, 9).tolist():
                domain.add_quad_2d_C2(*cell)
            for name, level in ON_BOUNDARY.items():
                marked = np.where(abs(level(points)) < 1e-9, nodes, -1)
                for rim in (*marked[[0, -1]].tolist(), *marked.T[[0, -1]].tolist()):
                    for edge in zip(rim[::2], rim[1::2], rim[2::2]):
                        if -1 not in edge:
                            self.add_facet_to_boundary(name, list(edge), list(edge[::2]))


def equations(weissenberg):
    x, y = var("coordinate_x"), var("coordinate_y")
    profile, fixed = 3 * (4 - y**2) / 8, pyoomph.DirichletBC
    # The drag is the stress tested with a weight that is 1 on the cylinder and 0 beyond the ring.
    box = (4 - x**2) * (4 - y**2)
    slope = grad(box / (box + 4 * (x**2 + y**2 - 1))) * heaviside(4 - x**2)
    du, extra = grad(var("velocity")), var("polymer_stress")
    row = [SOLVENT * (du[0, k] + du[k, 0]) + extra[0, k] for k in (0, 1)]
    drag = -2 * ((row[0] - var("pressure")) * slope[0] + row[1] * slope[1])
    return (
        navier_stokes.StokesEquations(dynamic_viscosity=SOLVENT)
        + viscoelastic.ViscoelasticEquations(
            model=viscoelastic.OldroydB(),
            relaxation_time=weissenberg,
            polymer_viscosity=1 - SOLVENT,
            output_conformation=False,
        )
        + fixed(velocity_x=0, velocity_y=0) @ ["cylinder", "wall"]
        + fixed(velocity_y=0) @ ["inlet", "outlet", "axis"]
        + fixed(log_conformation_xy=0) @ "axis"
        + fixed(velocity_x=profile) @ "inlet"
        + viscoelastic.ViscoelasticInflowBC(vector(profile, 0)) @ "inlet"
        + pyoomph.IntegralObservables(drag=drag)
    )


def drag(problem):
    return float(problem.get_mesh("fluid").evaluate_observable("drag"))


def sweep(problem, weissenberg, tolerance):
    solutions = []
    for tenths in range(1, 7):
        weissenberg.value = tenths / 10
        if len(solutions) == 2:
            problem.set_current_dofs(2 * solutions[1] - solutions[0])
        problem.solve(newton_solver_tolerance=tolerance, max_newton_iterations=20)
        solutions = [*solutions[-1:], problem.get_current_dofs()[0].copy()]
        yield drag(problem)


def start_up(problem, weissenberg, tolerance, counts):
    """Yield the drag at t = 0.5, 1, 2 and 4. BDF2 starts at order 1, so with short steps."""
    weissenberg.value = 0.6
    for start, end, count in zip((0, 0.5, 1, 2), (0.5, 1, 2, 4), counts):
        shares = np.linspace(0, 1, count + 1) ** (1 if start else 1.5)
        for step in np.diff(shares) * (end - start):
            problem.solve(
                timestep=step, newton_solver_tolerance=tolerance, max_newton_iterations=20
            )
        yield drag(problem)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="for the generated code")
    parser.add_argument("counts", type=int, nargs=4, help="edges, layers, upstream, downstream")
    parser.add_argument("--tolerance", type=float, default=1e-5)
    parser.add_argument("--reuse", action="store_true", help="keep Pardiso's factors if it can")
    parser.add_argument("--steps", type=int, nargs=4, help="in time, up to each of four drags")
    options = parser.parse_args()
    with pyoomph.Problem() as problem:
        problem.ignore_command_line = True
        problem.set_output_directory(options.folder)
        weissenberg = problem.define_global_parameter(Wi=0.1)
        problem += Quadrilaterals(options.counts)
        problem += equations(weissenberg) @ "fluid"
        problem.initialise()
        problem.get_la_solver().try_to_reuse_solver = options.reuse
        given = problem, weissenberg, options.tolerance
        drags = list(start_up(*given, options.steps) if options.steps else sweep(*given))
        unknowns = problem.ndof()
    print(json.dumps({"unknowns": unknowns, "drags": drags}))


if __name__ == "__main__":
    main()
