"""The one place that knows which analyses a job asks for."""

from hpcsolver.analyses.adapt.rounds import Adaptation
from hpcsolver.analyses.ageing import Ageing
from hpcsolver.analyses.analysis import Analysis
from hpcsolver.analyses.checks.rows import Checks
from hpcsolver.analyses.inverse.dies import InverseDie
from hpcsolver.analyses.refining import Refining
from hpcsolver.analyses.remeshing import Remeshing
from hpcsolver.analyses.sensitivity.table import Sensitivities
from hpcsolver.analyses.stability.verdicts import StabilityAnalysis
from hpcsolver.job.schema import Job
from hpcsolver.planning.estimate import Cost


def analyses_of(job: Job) -> list[type[Analysis]]:
    """Return them in their order: what may reject a row, or replace it, comes first."""
    wanted = {
        Adaptation: job.adapt,
        Refining: not (job.adapt or job.time or job.mesh.keep or job.inverse),
        InverseDie: job.inverse,
        **dict.fromkeys(job.analyses(), True),
        StabilityAnalysis: job.stability,
        Sensitivities: job.sensitivity,
        Ageing: job.age,
        Checks: True,
        Remeshing: job.time and job.mesh_moves,
    }
    return [kind for kind, is_wanted in wanted.items() if is_wanted]


def cost_of(job: Job) -> Cost:
    """Return that of all of them."""
    return sum((kind.cost(job) for kind in analyses_of(job)), Cost())
