"""Surfaces to turn by hand. Plotly draws them, and the page holds its script."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from hpcsolver.elements.simplex import Floats
from hpcsolver.results import surfaces
from hpcsolver.results.page import paragraph
from hpcsolver.results.surfaces import Patch
from hpcsolver.tape import added

MOST_TRIANGLES = 150_000  # about 5 MB of the page
# The buttons are listed, since Plotly's own choice has one that uploads the figure.
CONFIG = {
    "modeBarButtons": [["orbitRotation", "pan3d", "resetCameraLastSave3d"]],
    "displaylogo": False,
    "responsive": True,
}
LIGHTING = {"ambient": 0.65, "diffuse": 0.45, "specular": 0, "fresnel": 0, "facenormalsepsilon": 0}
HINT = (
    "Drag to turn it, and scroll to come closer. Point at a place to read its values, "
    "and click a name to hide that surface."
)


def viewer(patches: Sequence[Patch], pose: Floats) -> str:
    """Return the HTML of a view with a choice of the fields, or else a colour for each patch."""
    fields = list(dict.fromkeys(name for patch in patches for name in patch.fields))
    scales = {name: _scale(name, *surfaces.range_of(patches, name)) for name in fields}
    hint, count = HINT, sum(len(patch.triangles) for patch in patches)
    if count > MOST_TRIANGLES:
        patches = thinned(patches, MOST_TRIANGLES)
        hint += f" This view merges the smallest of {count:,} triangles. The pictures do not."
    traces = [
        _trace(patch, (surfaces.BARE,) * 3 if fields else surfaces.colour_of(number))
        for number, patch in enumerate(patches)
    ]
    layout = _layout(surfaces.bounds_of(patches), pose)
    model = to_json_plotly({"traces": traces, "layout": layout, "scales": scales, "config": CONFIG})
    controls = [
        f'<label><input type="radio" name="field" value="{escape(name)}"'
        f"{' checked' * (name == fields[0])}>{escape(name)}</label>"
        for name in fields
    ]
    return (
        f'<div hidden>{paragraph(hint)}<form id="controls">{"".join(controls)}'
        '<label><input type="checkbox" name="clear">see through</label></form>'
        f'<div id="viewer"></div></div><script>{get_plotlyjs()}</script>'
        f"<script>const model = {model};\n"
        f"{Path(__file__).with_suffix('.js').read_text(encoding='utf-8')}</script>"
    )


def thinned(patches: Sequence[Patch], most: int) -> list[Patch]:
    """Return patches with about so many triangles, by merging the points in each box of a grid.

    That is Rossignac and Borrel's vertex clustering. It keeps small triangles no more than large
    ones, whereas a method that looks at the shape alone would lose a field on a flat wall.
    """
    size = np.sqrt(sum(np.linalg.norm(patch.normals, axis=1).sum() for patch in patches) / most)
    for factor in 1.3 ** np.arange(20):
        merged = [_merged(patch, factor * size) for patch in patches]
        if sum(len(patch.triangles) for patch in merged) <= most:
            break
    return merged


def _merged(patch: Patch, size: float) -> Patch:
    # Only points that face the same way merge, which keeps edges sharp and a gap's walls apart.
    normals = added(patch.triangles.T, np.array([patch.normals] * 3), len(patch.points))
    facing = np.round(1.4 * normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300))
    boxes = np.column_stack([patch.points // size, facing]).astype(int)
    boxes -= boxes.min(axis=0)
    keys = np.ravel_multi_index(tuple(boxes.T), boxes.max(axis=0) + 1)
    _, first, box = np.unique(keys, return_index=True, return_inverse=True)
    triangles = first[box][patch.triangles]
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    return Patch.of(patch.name, patch.points, triangles, patch.fields) if len(triangles) else patch


def _trace(patch: Patch, colour: tuple[float, float, float]) -> dict[str, Any]:
    return {
        "type": "mesh3d",
        "name": escape(patch.name, quote=False),  # Plotly would follow the tags in a name
        **{key: _packed(column, "f4") for key, column in zip("xyz", patch.points.T)},
        **{key: _packed(column, "u4") for key, column in zip("ijk", patch.triangles.T)},
        "fields": {name: _packed(values, "f4") for name, values in patch.fields.items()},
        "color": to_hex(colour),
        "flatshading": True,
        "lighting": LIGHTING,
        "showlegend": True,
        "hovertemplate": "%{fullData.name}<br>x = %{x:.4g}<br>y = %{y:.4g}<br>z = %{z:.4g}",
    }


def _packed(values: np.ndarray[Any, Any], kind: str) -> dict[str, str]:
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}


def _scale(name: str, low: float, high: float) -> dict[str, Any]:
    steps = np.linspace(0, 1, 33).tolist()
    return {
        "cmin": low,
        "cmax": high,
        "colorscale": [[step, to_hex(surfaces.COLOURS(step))] for step in steps],
        "colorbar": {"title": {"text": name, "side": "right"}, "len": 0.7, "tickformat": ".3~g"},
    }


def _layout(bounds: Floats, pose: Floats) -> dict[str, Any]:
    """Return a scene in true proportions, seen as in the first still picture."""
    sides = np.ptp(bounds, axis=0)
    sides += (margin := 0.01 * sides.max()) * 2
    shares = sides / np.linalg.norm(sides)
    axes = {
        f"{name}axis": {
            "range": [low - margin, high + margin],
            "nticks": 2 + int(7 * share),
            "showspikes": False,
        }
        for name, low, high, share in zip("xyz", *bounds, shares)
    }
    scene = {
        "aspectmode": "manual",
        "aspectratio": dict(zip("xyz", 2 * shares)),
        "camera": {
            "eye": dict(zip("xyz", 2.4 * surfaces.EYE @ pose)),
            "up": dict(zip("xyz", pose[2])),
        },
        "dragmode": "orbit",
    }
    return {
        "scene": scene | axes,
        "height": 600,
        "margin": dict.fromkeys("lrtb", 0),
        "legend": {"x": 0, "y": 1},
        "hoverlabel": {"namelength": 0, "bgcolor": "white"},
        "uirevision": "always",  # another field keeps the user's turn
    }
