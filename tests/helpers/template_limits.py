"""The memory and time that each batch template should ask for, by the estimate."""

from hpcsolver.cluster.batch import memory_limit, time_limit
from hpcsolver.cluster.clock import format_duration
from hpcsolver.job.reading import read_job
from hpcsolver.runtime.installation import shipped
from hpcsolver.simulation.foresight import estimate

RUNS = {  # template: the mesh level and the ranks of each of its runs
    **{f"m{level}": [(level, 8 * 2**level)] for level in range(1, 6)},
    "array": [(1, 4)],
    "strong": [(3, ranks) for ranks in (16, 32, 64, 128, 256)],
    "weak": [(3, 16), (4, 64), (5, 256)],
}


def limits(name):
    """Return the values of a template's options. A study has whole nodes, with all their memory."""
    study = len(RUNS[name]) > 1
    sweep = ["sweep.Wi=[0.1, 0.2]"] if study else []
    runs = [
        estimate(read_job(shipped("jobs") / f"cylinder/m{level}.toml", sweep), ranks)
        for level, ranks in RUNS[name]
    ]
    memory = f"{memory_limit(runs[0]['rank_memory_mib'], RUNS[name][0][1])}M"
    time = format_duration(time_limit(sum(run["seconds"] for run in runs)))
    return {"time": time} | ({"mem": "0"} if study else {"mem-per-cpu": memory})
