"""The row of sensitivities.csv for one steady flow. Collective."""

from functools import cached_property

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings
from hpcsolver.analyses.sensitivity.parameters import by_parameters, solves
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import blaming
from hpcsolver.job.schema import Job
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.planning.estimate import Cost
from hpcsolver.storage import files
from hpcsolver.storage.history import table
from hpcsolver.transfer.reshaped import Case, Shapes

UNCERTAIN = 1e-3  # of a derivative: an error that a user should hear of


class Sensitivities(Analysis):
    """Finds the derivative of each monitor by each parameter. One that does not exist is NaN."""

    tables, phase = (files.SENSITIVITIES,), "sensitivity"

    @classmethod
    def cost(cls, job: Job) -> Cost:
        assert job.sensitivity is not None
        return Cost(solves=solves(len(job.sensitivity.parameters), len(job.monitor)))

    def starting(self) -> Findings:
        """A drawing that has no derivative is refused before the first solve."""
        _ = self._parameters
        return Findings()

    def examine(self, solved: Solved) -> Findings:
        job, monitors, case = self.job, [*self.job.monitor], Case(solved.equations, self.gauge)
        swept = {job.swept: solved.value} if job.swept and solved.value is not None else {}
        by_name, warnings = {}, []
        for name, found in by_parameters(
            job, self.plan, self.run.linear, case, solved.state, self._parameters, monitors,
            self.run.pause,
        ).items():  # fmt: skip
            if isinstance(found, str):
                by_name[name] = np.full(len(monitors), np.nan)
                warnings.append(f"For {solved.place}, there is no derivative by {name}: {found}.")
                continue
            by_name[name], errors = found
            for k in np.flatnonzero(errors > UNCERTAIN * abs(found.values)):
                warnings.append(
                    f"For {solved.place}, d{monitors[k]}/d{name} = {found.values[k]:.3g} "
                    f"may be off by {errors[k]:.2g}, since every step in {name} is either lost in "
                    "rounding or too long. Compare two runs with values further apart instead."
                )
        row = swept | {
            f"d{monitor}/d{name}": values[k]
            for k, monitor in enumerate(monitors)
            for name, values in by_name.items()
        }
        return Findings([table(files.SENSITIVITIES, row, [row.values()])], warnings=warnings)

    @cached_property
    def _parameters(self) -> dict[str, Floats | None]:
        """Each with the shift of the mesh for a unit of it, if it has one."""
        job, values = self.job, self.job.values()
        assert job.sensitivity is not None
        drawing = float(np.ptp(self.flow.part.bounds, axis=0).max()) / job.mesh.scale
        sizes = {n: max(abs(values[n]), 1e-4 * min(drawing, 1)) for n in job.sensitivity.parameters}
        with blaming(f"{job.label}: sensitivity.parameters"):
            slopes = Shapes(job, self.flow).slopes(job, sizes)
        return {name: slopes.get(name) for name in sizes}
