"""The one place where a job becomes what the layers beneath it take."""

from functools import partial

from hpcsolver.boundaries.periodic import places
from hpcsolver.boundaries.wall import Wall
from hpcsolver.fem.problem import Problem
from hpcsolver.job.checks import check_dimension, entries, expressions
from hpcsolver.job.fluids import fluid_of
from hpcsolver.job.regions import zones_of
from hpcsolver.job.schema import Job
from hpcsolver.mesh.request import WETTED, Request
from hpcsolver.settings.building import build_table
from hpcsolver.settings.expressions import Expression
from hpcsolver.settings.values import Scope


def problem_of(job: Job) -> Problem:
    """Return the fields, the terms and the boundaries."""
    return Problem(
        label=job.label,
        fields=job.fields(),
        terms=job.terms(),
        boundaries=job.boundary
        | ({WETTED: build_table(Wall, {"type": "wall"}, Scope(), "")} if job.solids else {}),
        fluid=partial(fluid_of, job),
        values=job.values(),
        later_values=[job.values({name: v}) for name in job.sweep for v in job.sweep_values[1:]],
        body_forces=[tables.fluid.body_force for tables in job.fluids],
        initial_velocity=job.initial.velocity if job.initial else None,
        initial_temperature=job.initial.temperature if job.initial else None,
        swirl=job.mesh.swirl,
        has_age=job.age is not None,
        span=(job.time.start, job.time.end) if job.time else None,
        only_modes=job.stability is not None and job.sensitivity is None,
        controlled=frozenset(
            name
            for name, formula in job.parameters.items()
            if any(name == own or job.depends_on(formula, own) for own in job.control)
        ),
        histories=_histories(job),
    )


def _histories(job: Job) -> tuple[tuple[Expression, str | None], ...]:
    """Return what drives the flow and depends on t, and the boundary on which each acts, if any."""
    places = {id(e): name for name, table in job.boundary.items() for _, e in entries(table)}
    return tuple(
        (expression, places.get(id(expression)))
        for key, expression in expressions(job)
        if job.time
        and "t" in expression.names
        and not key.startswith(("monitor.", "initial.", "age."))
    )


def mesh_request(job: Job) -> Request:
    """Return what the job asks of its mesh."""
    return Request(
        label=job.label,
        settings=job.mesh,
        conditions={name: boundary.on_mesh() for name, boundary in job.boundary.items()},
        watches=[
            watch
            for name, monitor in job.monitor.items()
            for watch in monitor.watches(f"monitor.{name}.boundary")
        ],
        modes=sum(len(tables.fluid.mode) for tables in job.fluids),
        check_dimension=partial(check_dimension, job),
        places=places(job.boundary),
        values=job.values(),
        zones=zones_of(job),
        materials=[*(tables.region for tables in job.fluids), *job.solids],
        fluids=len(job.fluids),
    )
