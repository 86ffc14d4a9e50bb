"""The onset of vortex shedding in pyoomph 0.2.2, for stability.py to run.

It solves one flow near the onset with Taylor-Hood elements on curved triangles, finds the mode near
a given frequency, and then tracks the Hopf bifurcation. The last line that it prints is JSON.
"""

import argparse
import json

import numpy as np
import pyoomph
from pyoomph.equations.navier_stokes import NavierStokesEquations
from pyoomph.expressions import var

BOUNDARIES = ("inlet", "outlet", "wall", "cylinder")
WAY = (30, 110, 140)  # Reynolds numbers, from rest to the first unstable flow


class Triangles(pyoomph.MeshTemplate):
    def __init__(self, arrays):
        super().__init__()
        self.arrays = arrays

    def define_geometry(self):
        domain = self.new_domain("fluid")
        nodes = np.array([self.add_node(x, y) for x, y in self.arrays["points"].tolist()])
        for cell in nodes[self.arrays["cells"]].tolist():
            domain.add_tri_2d_C2(*cell)
        for name in BOUNDARIES:
            for first, last, middle in nodes[self.arrays[name]].tolist():
                self.add_facet_to_boundary(name, [first, middle, last], [first, last])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="for the generated code")
    parser.add_argument("mesh", help="an .npz file with points, cells and each boundary's edges")
    parser.add_argument("frequency", type=float, help="near which to look for the mode")
    parser.add_argument("--eigensolver", default="pardiso")
    options = parser.parse_args()
    with pyoomph.Problem() as problem:
        problem.ignore_command_line = True
        problem.set_output_directory(options.folder)
        problem.set_eigensolver(options.eigensolver)
        reynolds, fixed = problem.define_global_parameter(Re=WAY[0]), pyoomph.DirichletBC
        problem += Triangles(np.load(options.mesh))
        problem += (
            NavierStokesEquations(dynamic_viscosity=1 / reynolds, mass_density=1)
            + fixed(velocity_x=0, velocity_y=0) @ ["cylinder", "wall"]
            + fixed(velocity_x=1 - var("coordinate_y") ** 2, velocity_y=0) @ "inlet"
            + fixed(velocity_y=0) @ "outlet"
        ) @ "fluid"
        problem.setup_for_stability_analysis(analytic_hessian=True)
        for reynolds.value in WAY:
            problem.solve(newton_solver_tolerance=1e-4, max_newton_iterations=20)
        unknowns = problem.ndof()
        solver = problem.get_eigen_solver()
        # It honours a complex shift only if J and M are complex.
        pair = tuple(matrix.astype(complex) for matrix in solver.get_J_M_n_and_type()[:2])
        solver.tol = 1e-4
        values, vectors, *_ = solver.solve(1, 1j * options.frequency, custom_J_and_M=pair)
        problem.activate_bifurcation_tracking(
            "Re", "hopf", eigenvector=vectors[0], omega=values[0].imag
        )
        problem.solve(newton_solver_tolerance=1e-6, max_newton_iterations=20)
        frequency = abs(problem.get_last_eigenvalues()[0].imag)
        found = {"unknowns": unknowns, "value": reynolds.value, "frequency": frequency}
    print(json.dumps(found))


if __name__ == "__main__":
    main()
