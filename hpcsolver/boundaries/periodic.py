"""type = "periodic"."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from hpcsolver.boundaries.kind import Boundary
from hpcsolver.mesh.request import Condition
from hpcsolver.settings.table import TYPE, key
from hpcsolver.settings.values import Name


class Periodic(Boundary):
    """Joins two boundaries whose nodes match."""

    type: Literal["periodic"] = key(TYPE)
    partner: Name = key("The other boundary, which needs no table of its own.")

    def on_mesh(self) -> Condition:
        return Condition(partner=self.partner)


def with_partners(boundaries: Mapping[str, Boundary]) -> dict[str, Boundary]:
    """Return the boundaries along with the periodic partners, which have no table of their own."""
    periodic = {name: b for name, b in boundaries.items() if isinstance(b, Periodic)}
    return {**boundaries, **{b.partner: replace(b, partner=name) for name, b in periodic.items()}}
