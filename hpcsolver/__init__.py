"""Viscoelastic flow by the fully implicit log-conformation method, on any number of MPI ranks.

The names below are the whole Python interface. Modules beneath them may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcsolver.errors import ConvergenceError, InputError, SolverError, Stopped

if TYPE_CHECKING:
    from hpcsolver.optimisation.design import design
    from hpcsolver.physics.laws import Viscosity
    from hpcsolver.physics.models import Model
    from hpcsolver.results.result import Result, open_result
    from hpcsolver.simulation.run import run

__version__ = "0.3.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "Model",
    "Result",
    "SolverError",
    "Stopped",
    "Viscosity",
    "design",
    "open_result",
    "run",
]

# Imported on first use, so that --help is quick and reading a result starts no MPI.
_HOMES = {
    "Model": "physics.models",
    "Result": "results.result",
    "Viscosity": "physics.laws",
    "design": "optimisation.design",
    "open_result": "results.result",
    "run": "simulation.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcsolver' has no attribute '{name}'")
    from hpcsolver.runtime.installation import use_one_thread

    if name in ("run", "design"):
        use_one_thread()
    return getattr(import_module(f"hpcsolver.{_HOMES[name]}"), name)
