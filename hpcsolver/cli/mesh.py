"""`hpcsolver mesh`: describe a mesh, and write it if asked."""

from pathlib import Path

import click

from hpcsolver.cli.options import PATH, assignments, output_option
from hpcsolver.errors import InputError, blaming


@click.command("mesh")
@click.argument("source", metavar="FILE|NAME")
@click.option("--level", type=int, help="The level of a built-in mesh, from 1 (the default) to 5.")
@click.option("--refine", type=click.IntRange(0, 10), default=0, help="Halve every edge so often.")
@click.option(
    "--region", multiple=True, metavar="NAME", help="Keep this region or solid only. Repeatable."
)
@click.option(
    "--scale", type=float, default=1.0, help="Multiply the coordinates, as mesh.scale does."
)
@click.option("--size", type=float, help="The largest cell of a CAD file's mesh, after --scale.")
@click.option(
    "--picture",
    type=PATH,
    metavar="FILE",
    help="Draw the boundaries with their numbers, as .png, or as .html to turn by hand. "
    "For a CAD file, the default is NAME-faces.png.",
)
@click.option(
    "--parameter",
    "parameters",
    multiple=True,
    metavar="NAME=NUMBER",
    callback=assignments,
    help="Set a constant of a .geo script or built-in mesh. Repeatable.",
)
@output_option("Write the mesh, as the solver would use it, to this file.", metavar="FILE.msh")
@click.option("--overwrite", is_flag=True, help="Replace those files if they exist.")
def command(
    source: str,
    level: int | None,
    refine: int,
    region: tuple[str, ...],
    scale: float,
    size: float | None,
    picture: Path | None,
    parameters: dict[str, float],
    output: Path | None,
    overwrite: bool,
) -> None:
    """Write a built-in mesh, or describe a mesh file.

    Checks a Gmsh .msh or .geo FILE, or the built-in mesh NAME, and prints its sizes, its groups
    and its worst cell. A .geo file is a script, which Gmsh executes. A STEP, IGES, BREP or STL
    file is meshed, and its faces are listed and drawn. A job file gives the job's own mesh, with
    its extrudate and with the boundaries that `where` picks.

    \b
    hpcsolver mesh die.step
    hpcsolver mesh die.msh
    hpcsolver mesh job.toml --picture boundaries.png
    hpcsolver mesh cylinder --level 2 --output m2.msh
    """
    from hpcsolver.job.problem import mesh_request
    from hpcsolver.job.reading import blamed_on, read_job
    from hpcsolver.mesh.describe import describe
    from hpcsolver.mesh.export import write_msh
    from hpcsolver.mesh.making import load
    from hpcsolver.mesh.making.budget import MESH_ONLY
    from hpcsolver.mesh.request import MeshSettings
    from hpcsolver.settings.building import build_table
    from hpcsolver.settings.values import Scope

    is_file = Path(source).is_file() or bool(Path(source).suffix)
    if is_file and level is not None:
        raise InputError("--level is for built-in meshes. Use --refine to make a file finer.")
    if output is not None and output.suffix.lower() != ".msh":
        raise InputError(f"--output {output}: give a file name that ends in .msh.")
    if picture is not None and picture.suffix.lower() not in (".png", ".html"):
        raise InputError(f"--picture {picture}: give a file name that ends in .png or .html.")
    for path in (output, picture):
        if path is not None and path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    table: dict[str, object] = {
        "file" if is_file else "builtin": source,
        "level": 1 if level is None else level,
    }
    table |= {"refine": refine, "region": region, "parameters": parameters}
    table |= {"scale": scale, "size": size}
    if Path(source).suffix.lower() == ".toml":
        if refine or region or parameters or size or scale != 1:
            raise InputError(f"{source}: a job describes its own mesh. Set that under [mesh].")
        request = mesh_request(read_job(source))
        settings = request.settings
        with blaming(settings.file or source):
            drawing = load.drawing_for(settings)
        mesh, _ = load.made_from(drawing, request)
    else:
        with blamed_on(Path(source)):
            settings = build_table(MeshSettings, table, Scope(), "mesh")
        with blaming(source):
            drawing = load.drawing_for(settings)
            mesh = load.converted(drawing, settings)
            mesh, _ = load.refined(mesh, settings, refine - drawing.refinements, MESH_ONLY)
    click.echo(f"{source}\n{describe(drawing, mesh)}")
    if picture is not None or settings.cad_format:
        from hpcsolver.results.faces import draw_faces  # Matplotlib is slow to load
    if picture is not None:
        picture.parent.mkdir(parents=True, exist_ok=True)
        draw_faces(mesh, picture)
    elif settings.cad_format:
        picture = Path(f"{Path(source).stem}-faces.png")
        try:
            draw_faces(mesh, picture)
        except OSError as error:  # nobody asked for it, and the list is of use without it
            click.echo(f"\n{picture} cannot be written: {error.strerror}. Choose with --picture.")
            picture = None
    if picture is not None:
        click.echo(f"\nDrew the boundaries in {picture}.")
    if output is not None:
        output.parent.mkdir(parents=True, exist_ok=True)
        write_msh(mesh, output)
        click.echo(f"\nWrote {output}.")
    elif not is_file:
        click.echo("\nTo write this mesh, add --output FILE.msh.")
