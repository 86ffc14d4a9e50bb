"""Runs a file of a user's own models, which registers them under their names."""

import runpy
import sys
import traceback
from pathlib import Path

from hpcsolver.errors import InputError
from hpcsolver.physics.laws import Viscosity
from hpcsolver.physics.models import MODELS


def load_models(path: Path) -> None:
    """Make the models of a Python file available to jobs, or raise InputError."""
    if not path.is_file():
        raise InputError(f"--models: there is no file {path}. Name the Python file of your models.")
    before, search_path = (dict(MODELS), dict(Viscosity.known)), sys.path
    # It may import its neighbours, as a script can. They come last, so that they hide no package.
    sys.path = [*search_path, str(path.resolve().parent)]
    try:
        runpy.run_path(str(path), run_name=f"models:{path.stem}")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = "".join([f", line {f.lineno}" for f in frames if f.filename == str(path)][-1:])
        raise InputError(
            f"--models: {path}{line} failed with {type(error).__name__}: {error}. "
            "Mend it until Python can run it."
        ) from None
    finally:
        sys.path = search_path
    if before == (MODELS, Viscosity.known):
        raise InputError(
            f"--models: {path} defines no model. It needs a subclass of hpcsolver.Model or "
            "hpcsolver.Viscosity with a `name`."
        )
