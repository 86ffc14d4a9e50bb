"""type = "periodic"."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from hpcsolver.boundaries.kind import Boundary
from hpcsolver.mesh.request import Condition, Place
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Name


class Periodic(Boundary):
    """Joins two boundaries whose nodes match. One is the other shifted, or turned round an axis."""

    type: Literal["periodic"] = key(TYPE)
    partner: Name = key("The other boundary, which needs no table of its own.")
    partner_where: Place | None = key("The partner's faces, if it is no group of the mesh.", None)

    def on_mesh(self) -> Condition:
        return Condition(partner=self.partner, axes=(0, 1, 2))


def with_partners(boundaries: Mapping[str, Boundary]) -> dict[str, Boundary]:
    """Return the boundaries along with the periodic partners, which have no table of their own."""
    periodic = {name: b for name, b in boundaries.items() if isinstance(b, Periodic)}
    return {**boundaries, **{b.partner: replace(b, partner=name) for name, b in periodic.items()}}


def places(boundaries: Mapping[str, Boundary]) -> dict[str, Place]:
    """Return where those boundaries and partners lie that are no groups of the mesh."""
    found = {name: boundary.where for name, boundary in boundaries.items()}
    found |= {b.partner: b.partner_where for b in boundaries.values() if isinstance(b, Periodic)}
    return {name: place for name, place in found.items() if place is not None}
