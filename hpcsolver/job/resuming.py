"""Tell whether a job continues a stored one. Models are judged by what they compute."""

from collections.abc import Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from hpcsolver.errors import InputError
from hpcsolver.job.changes import changes, check_resumable
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.reading import parse_job
from hpcsolver.job.schema import Job
from hpcsolver.job.writing import job_text
from hpcsolver.physics import homogeneous, pointwise
from hpcsolver.physics.models import Model
from hpcsolver.storage.origin import Origin, Samples

# Checkpoints hold the samples of the models, so their recipe must not change.
# From near rest to a stretch of 10⁴. The axes are slanted, or C * C would pass for C @ C.
AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7
STRETCHES = np.exp(np.outer([0.1, -0.4, 0.7, 1.3, 2.3, 3.7, 6.1, 9.3], [1, -0.3, 0.1]))
# Rounded, so that they are the same to the last bit on every processor.
CONFORMATIONS = (AXES * STRETCHES[:, None] @ AXES.T).astype(np.float32).astype(float)
WEIGHTS = np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]])
RATES = 10.0 ** np.arange(-6, 7, 2)  # at which a solvent's law is sampled, after the modes
ROUNDING = 1e-9


def origin_of(job: Job, tables: Sequence[str] = ()) -> Origin:
    """Return what the output directory needs to know of a job, and of its analyses' tables."""

    def mesh_changes(text: str) -> list[str]:
        found = changes(parse_job(text, kind=type(job)), job)
        return [str(change) for change in found if change.key.startswith("mesh.")]

    return Origin(
        label=job.label,
        inputs=[path for path in (job.path, job.mesh.file) if path],
        tables=[*tables],
        text=job_text(job),
        parameter=job.first_column,
        columns=[name for name in (job.first_column, *job.monitor, *job.control) if name],
        values_rise=all(a < b for a, b in pairwise(job.sweep_values)),
        models=model_samples(job),
        mesh_changes=mesh_changes,
        check_continues=partial(_check_continues, job),
    )


def _check_continues(job: Job, text: str, models: Samples, rows: int, last: list[float]) -> None:
    old, cure = parse_job(text, kind=type(job)), "or start again with --overwrite."
    check_resumable(old, job, done=rows)
    check_same_equations(old, models, job.label)
    if list(old.monitor) != list(job.monitor):
        raise InputError(
            f"{job.label}: cannot resume, because the order of the monitors has changed. "
            f"It was {', '.join(old.monitor)}. Restore it, {cure}"
        )
    if job.time and rows and job.time.end < last[0]:
        raise InputError(
            f"{job.label}: cannot resume, because time.end is {job.time.end:g} and the stored "
            f"results reach t = {last[0]:g}. Choose a later end, {cure}"
        )


def model_samples(job: Job) -> Samples:
    """Return a weighted sum of P(C) and of S(C) for some C, at the ends and middle of a sweep."""
    sweep = job.sweep_values
    picks = [{job.swept: sweep[k]} for k in (0, len(sweep) // 2, -1)] if job.swept else [{}]
    fluids = [fluid_of(job, job.values(pick)) for pick in picks]
    of_laws = [
        f.solvent.viscosity_at(RATES).tolist() for fluid in fluids for f in fluid.parts if f.solvent
    ]
    return [
        [
            number
            for mode in modes
            for function in (pointwise.relaxation, pointwise.stress)
            for number in np.einsum("nij,ij", function(mode.model, CONFORMATIONS), WEIGHTS).tolist()
        ]
        + [number for mode in modes if mode.model.local for number in _in_shear(mode.model)]
        for modes in zip(*(fluid.modes for fluid in fluids), strict=True)
    ] + [[*chain(*of_laws)]] * bool(of_laws)


def _in_shear(model: Model) -> list[float]:
    """Return some rates of a structured model, away from rest."""
    state = homogeneous.at_rest(model, 1) + 0.1
    return list(pointwise.motion(model, homogeneous.SHEAR[None], state).ravel().tolist())


def check_same_equations(job: Job, stored: Samples, label: str) -> None:
    """Refuse to resume a job whose models no longer give the samples that they gave."""
    tables: list[Any] = [mode for own in job.fluids for mode in own.fluid.mode]
    tables += [own.fluid.solvent for own in job.fluids if own.fluid.solvent]
    for mode, *both in zip(tables, stored, model_samples(job), strict=False):
        old, new = np.array(both)[:, np.isfinite(both).all(axis=0)]
        if not np.allclose(new, old, rtol=ROUNDING, atol=0):
            raise InputError(
                f"{label}: cannot resume, because the equations of the model '{mode.model}' have "
                "changed, or the default of one of its parameters. Define it as it was, choose "
                "another --output, or start again with --overwrite."
            )
