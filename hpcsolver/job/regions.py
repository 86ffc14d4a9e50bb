"""The tables [region.NAME]: what they take from the rest of the job, and their checks."""

from copy import deepcopy
from typing import Any

from hpcsolver.job.schema import Job
from hpcsolver.mesh.request import WETTED
from hpcsolver.settings.limits import MAX_REGIONS
from hpcsolver.settings.spelling import Fault, match


def regions_in(tables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the regions' tables, as they were typed."""
    regions = tables.get(match("region", tables) or "")
    return (
        {n: t for n, t in regions.items() if isinstance(t, dict)}
        if isinstance(regions, dict)
        else {}
    )


def completed(tables: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the tables with what some take from others, and whether they lacked [fluid]."""
    if not regions_in(tables):
        return tables, False
    tables = deepcopy(tables)

    def of_regions(name: str) -> list[dict[str, Any]]:
        found = (region.get(match(name, region) or "") for region in regions_in(tables).values())
        return [table for table in found if isinstance(table, dict)]

    fluids, heats = of_regions("fluid"), of_regions("heat")
    if lacks_fluid := bool(fluids and not match("fluid", tables)):
        tables["fluid"] = deepcopy(fluids[0])
    if isinstance(common := tables.get(match("heat", tables) or ""), dict):
        for heat in heats:
            heat |= {key: value for key, value in common.items() if not match(key, heat)}
    elif lacks_fluid and len(heats) == len(fluids):
        tables["heat"] = deepcopy(heats[0])
    return tables, lacks_fluid


def zones_of(job: Job) -> list[str]:
    """Return the groups of cells that a job names."""
    watched = (getattr(monitor, "region", None) for monitor in job.monitor.values())
    return [*dict.fromkeys([*job.region, *filter(None, watched)])]


def check_regions(job: Job) -> None:
    """Raise Fault unless the materials go with the rest of the job."""
    if len(zones := zones_of(job)) > MAX_REGIONS:
        raise Fault(
            "region", f"the job names {len(zones)}, and the limit is {MAX_REGIONS}. Join some."
        )
    if WETTED in job.boundary:
        raise Fault(f"boundary.{WETTED}", "a run keeps that name for itself. Choose another.")
    if zones and job.mesh.cad_format:
        raise Fault(
            f"region.{zones[0]}",
            "a CAD file is meshed as one body, with no regions. Read it in a .geo script, with "
            "ShapeFromFile and BooleanFragments, and give each region a Physical Volume.",
        )
    for name, region in job.region.items():
        if (region.solid or region.heat) and not job.heat:
            key, what = ("solid", "a solid only conducts heat") if region.solid else ("heat", "it")
            cure = "Add that, or leave the region out with mesh.region." if region.solid else ""
            cause = f"{what}, but" if region.solid else "all fluids need a temperature, but"
            raise Fault(
                f"region.{name}.{key}", f"{cause} the job has no [heat]. {cure or 'Add it.'}"
            )
    for name, solid in job.solids.items():
        if (job.time or job.stability) and not (solid.density and solid.specific_heat):
            cause = f"with [{'time' if job.time else 'stability'}], a solid stores heat."
            raise Fault(f"region.{name}.solid", f"{cause} Give it density and specific_heat.")
    if job.region and job.inverse:
        cure = "Find the die for the outer fluid alone, and then run all layers through that."
        raise Fault("inverse", f"it does not work with [region]. {cure}")
