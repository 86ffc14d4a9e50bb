"""Tell whether a model's equations have changed, by what they compute and not by their text."""

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.job.schema import Job
from hpcsolver.physics import pointwise
from hpcsolver.physics.build import fluid_of

Samples = list[list[float]]  # for each mode; checkpoints hold them, so their recipe must not change

# From near rest to a stretch of 10⁴. The axes are slanted, or C * C would pass for C @ C.
AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7
STRETCHES = np.exp(np.outer([0.1, -0.4, 0.7, 1.3, 2.3, 3.7, 6.1, 9.3], [1, -0.3, 0.1]))
# Rounded, so that they are the same to the last bit on every processor.
CONFORMATIONS = (AXES * STRETCHES[:, None] @ AXES.T).astype(np.float32).astype(float)
WEIGHTS = np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])
ROUNDING = 1e-9


def model_samples(job: Job) -> Samples:
    """Return a weighted sum of P(C) and of S(C) for some C, at the ends and middle of a sweep."""
    sweep = job.sweep_values
    picks = [{job.swept: sweep[k]} for k in (0, len(sweep) // 2, -1)] if job.swept else [{}]
    fluids = [fluid_of(job, job.values(pick)) for pick in picks]
    return [
        [
            number
            for mode in modes
            for function in (pointwise.relaxation, pointwise.stress)
            for number in np.einsum("nij,ij", function(mode.model, CONFORMATIONS), WEIGHTS).tolist()
        ]
        for modes in zip(*(fluid.modes for fluid in fluids), strict=True)
    ]


def check_same_equations(job: Job, stored: Samples, label: str) -> None:
    """Refuse to resume a job whose models no longer give the samples that they gave."""
    for mode, *both in zip(job.fluid.mode, stored, model_samples(job), strict=False):
        old, new = np.array(both)[:, np.isfinite(both).all(axis=0)]
        if not np.allclose(new, old, rtol=ROUNDING, atol=0):
            raise InputError(
                f"{label}: cannot resume, because the equations of the model '{mode.model}' have "
                "changed, or the default of one of its parameters. Define it as it was, choose "
                "another --output, or start again with --overwrite."
            )
