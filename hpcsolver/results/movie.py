"""A movie of one field through the frames of a result."""

from pathlib import Path

import numpy as np
from matplotlib import animation
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import InputError
from hpcsolver.physics.derived import velocity_of
from hpcsolver.results.pictures import Plane, Scene, default_plane
from hpcsolver.results.result import Result

SPEED = "speed"
DPI = 100
MOST_FRAMES = 400  # since a GIF is held in memory until it is whole


def write_movie(result: Result, path: Path, name: str, rate: int, plane: Plane | None) -> int:
    """Write it with one scale of colours, and return the number of its frames."""
    writer = {".gif": "pillow", ".mp4": "ffmpeg"}.get(path.suffix.lower())
    if writer is None or not animation.writers.is_available(writer):
        raise InputError(f"{path}: name a .gif, or install ffmpeg and name an .mp4.")
    if len(result.values) < 2:
        raise InputError(
            f"{result.directory} has under two frames. Run a job with [time] or [sweep]."
        )
    if plane and result.dim == 2:
        raise InputError(f"The mesh of {result.directory} is 2D. Leave out --slice.")
    picks = np.unique(np.linspace(0, len(result.values) - 1, MOST_FRAMES).round().astype(int))
    frames = [result._numbered(int(number)) for number in picks]

    def velocity(frame: Result) -> Floats:
        return velocity_of(frame.fields([n for n in result.field_names if n.startswith("u_")]))

    def field(frame: Result) -> Floats:
        return np.linalg.norm(velocity(frame), axis=1) if name == SPEED else frame.field(name)

    ends = np.array([(np.nanmin(values), np.nanmax(values)) for values in map(field, frames)])
    if result.dim == 3:
        plane = plane or default_plane(frames[-1], velocity(frames[-1]))
    screen, movie, scene = Figure(), animation.writers[writer](fps=rate), None
    axes = screen.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    for number, frame in zip(picks, frames, strict=True):
        if scene is None or not np.array_equal(scene.result.points, frame.points):
            scene = Scene(frame, plane, np.zeros_like(frame.points))
        figure = scene.field(field(frame), name, vmin=ends.min(), vmax=ends.max())
        figure.suptitle(f"{result.parameter} = {result.values[number]:.5g}", parse_math=False)
        figure.set_dpi(DPI)
        (canvas := FigureCanvasAgg(figure)).draw()
        if number == 0:  # a mesh that moves changes the size of its picture
            screen.set_size_inches(*figure.get_size_inches())
            movie.setup(screen, path, DPI)
        for old in axes.images:
            old.remove()
        axes.imshow(np.asarray(canvas.buffer_rgba()))
        movie.grab_frame()
    movie.finish()
    return len(frames)
