"""Keep a mesh that took long to make, since `mesh`, `check` and `run` each ask for it again."""

import hashlib
import json
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np

from hpcsolver.mesh.making.fingerprint import fingerprint
from hpcsolver.mesh.request import MeshSettings
from hpcsolver.mesh.shapes import SIMPLICES, Block, Drawing
from hpcsolver.runtime.library import cache_folder

SLOW = 5  # seconds


def kept(settings: MeshSettings, make: Callable[[], Drawing]) -> Drawing:
    """Return the mesh from the cache, or else from `make`. A damaged one is made again."""
    path = cache_folder() / f"mesh-{_recipe(settings)}.npz"
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path) as old,
    ):
        kinds, names, words, faces = json.loads(str(old["facts"]))
        blocks = [
            Block(SIMPLICES[dim], old[f"arr_{k}"], (*groups,))
            for k, (dim, groups) in enumerate(kinds)
        ]
        return Drawing(
            old["points"], blocks, {(*at,): name for at, name in names}, words, 0, (*faces,)
        )
    started = time.monotonic()
    new = make()
    if time.monotonic() - started > SLOW:
        kinds = [(block.shape.dim, block.groups) for block in new.blocks]
        facts = json.dumps([kinds, list(new.names.items()), new.format, new.faces])
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as folder:
                whole, nodes = Path(folder, path.name), (block.nodes for block in new.blocks)
                np.savez_compressed(whole, *nodes, points=new.points, facts=facts)
                whole.replace(path)
    return new


def _recipe(settings: MeshSettings) -> str:
    """Return a hash of all that decides the mesh: the file, the keys, the code and the meshers."""
    assert settings.file is not None
    versions = []
    for package in ("gmsh", "mmgpy", "pytetwild", "libigl"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(metadata.version(package))
    code = [fingerprint(path) for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    keys = settings.cad_format, settings.size and settings.size / settings.scale, settings.region
    recipe = repr((fingerprint(settings.file), keys, code, versions))
    return hashlib.sha256(recipe.encode()).hexdigest()[:24]
