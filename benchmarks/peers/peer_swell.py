"""Die swell from a slit in pyoomph 0.2.2, for free_surfaces.py to run.

It has our mesh, whose nodes move in y alone, and a secant predictor with a step that adapts. The
stress is quadratic and upwinded: a linear one is faster, but its swell at Wi = 1 is 15% too low.
The last line that it prints is JSON, with the unknowns and the swells.
"""

import argparse
import json
from pathlib import Path

import gmsh
import numpy as np
import pyoomph
from pyoomph.equations import ALE, navier_stokes, viscoelastic
from pyoomph.expressions import var, vector

SOLVENT, START = 1 / 9, 0.02


class Triangles(pyoomph.MeshTemplate):
    """The mesh that hpcsolver makes of extrudate.geo, with a first guess of the swell."""

    def __init__(self, constants):
        super().__init__()
        self.flags = [word for pair in constants for word in ("-setnumber", *pair.split("="))]

    def define_geometry(self):
        gmsh.initialize(["gmsh", *self.flags])
        gmsh.open(str(Path(__file__).parents[2] / "meshes/extrudate.geo"))
        mesh, domain = gmsh.model.mesh, self.new_domain("fluid")
        mesh.generate(2)
        mesh.setOrder(2)
        tags, points, _ = mesh.getNodes()
        x, y, _ = points.reshape(-1, 3).T
        y = y * (1 + 0.18 * (1 - np.exp(-2 * np.maximum(x, 0))))
        nodes = np.zeros(int(tags.max()) + 1, int)
        nodes[tags] = np.vectorize(self.add_node_unique)(x, y)
        for cell in nodes[mesh.getElementsByType(9)[1]].reshape(-1, 6).tolist():
            domain.add_tri_2d_C2(*cell)
        for _, group in gmsh.model.getPhysicalGroups(1):
            (curve,) = gmsh.model.getEntitiesForPhysicalGroup(1, group)
            for edge in nodes[mesh.getElementsByType(8, curve)[1]].reshape(-1, 3).tolist():
                self.add_facet_to_boundary(gmsh.model.getPhysicalName(1, group), edge, edge[:2])


def equations(weissenberg, upwinding):
    profile, fixed = 1.5 * (1 - var("coordinate_y") ** 2), pyoomph.DirichletBC
    found = (
        navier_stokes.StokesEquations(dynamic_viscosity=1 if weissenberg is None else SOLVENT)
        + ALE.LaplaceSmoothedMesh()
        + pyoomph.InitialCondition(velocity_x=1)
        + fixed(mesh_x=True)
        + fixed(mesh_y=True) @ ["inlet", "wall", "axis"]
        + fixed(velocity_x=0, velocity_y=0) @ "wall"
        + fixed(velocity_y=0) @ ["inlet", "axis", "end"]
        + fixed(velocity_x=profile) @ "inlet"
        + navier_stokes.NavierStokesFreeSurface(surface_tension=0) @ "surface"
        + pyoomph.IntegralObservables(swell=1) @ "end"
    )
    if weissenberg is None:
        return found
    return (
        found
        + viscoelastic.ViscoelasticEquations(
            model=viscoelastic.OldroydB(),
            relaxation_time=weissenberg,
            polymer_viscosity=1 - SOLVENT,
            stabilization="SUPG",
            supg_factor=upwinding,
            output_conformation=False,
        )
        + fixed(log_conformation_xy=0) @ "axis"
        + viscoelastic.ViscoelasticInflowBC(vector(profile, 0)) @ "inlet"
    )


def solved(problem, weissenberg, value, known):
    if weissenberg is not None:
        weissenberg.value = value
    if known:
        (a, before), (b, latest) = known[0], known[-1]
        problem.set_current_dofs(latest + (value - b) / (b - a or 1) * (latest - before))
    problem.solve(newton_solver_tolerance=1e-5, max_newton_iterations=8)
    return problem.get_current_dofs()[0].copy()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="for the generated code")
    parser.add_argument("constants", nargs="+", help="of extrudate.geo, as NAME=VALUE")
    parser.add_argument("--sweep", type=float, nargs="*", help="of Wi; without it, Newtonian")
    options = parser.parse_args()
    with pyoomph.Problem() as problem:
        problem.ignore_command_line = True
        problem.set_output_directory(options.folder)
        weissenberg = options.sweep and problem.define_global_parameter(Wi=START)
        problem += Triangles(options.constants)
        upwinding = problem.define_global_parameter(upwinding=0)  # with it, the start fails
        problem += equations(weissenberg, upwinding) @ "fluid"
        problem.initialise()
        with problem.select_dofs() as dofs:  # Newton's method fails from a plug flow
            dofs.unselect("fluid/mesh_y", "fluid/surface/_kin_bc")
            problem.solve(newton_solver_tolerance=1e-2, max_newton_iterations=20)
        known, swells, upwinding.value, step = [], [], 1, 0.03
        for wanted in options.sweep or [0]:
            while not known or known[-1][0] < wanted:
                value = min(known[-1][0] + step if known else START, wanted)
                try:
                    known = [*known[-1:], (value, solved(problem, weissenberg, value, known))]
                    step = min(1.5 * step, 0.125)
                except RuntimeError:
                    if not known or (step := (value - known[-1][0]) / 2) < 0.001:
                        raise
            swells.append(float(problem.get_mesh("fluid/end").evaluate_observable("swell")))
    print(json.dumps({"unknowns": len(known[0][1]), "swells": swells}))


if __name__ == "__main__":
    main()
