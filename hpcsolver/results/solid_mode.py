"""A mode of a 2D flow, drawn out into three dimensions for ParaView."""

from pathlib import Path
from xml.etree import ElementTree as xml

import h5py
import numpy as np
from scipy.spatial import Delaunay

from hpcsolver.elements.simplex import Floats, simplex
from hpcsolver.errors import InputError
from hpcsolver.results import modes
from hpcsolver.results.result import Result

LAYERS = 24  # of cells in each wavelength


def write_mode(result: Result, number: int, path: Path) -> None:
    """Write an XDMF file, and its arrays beside it: one wavelength, or the full turn round an axis.

    It holds the real part of f e^(ikz) for each field f of the mode. Round an axis `velocity` and
    `displacement` have the axes of the picture, and all others keep their x, r and θ.
    """
    if result.dim == 3:
        raise InputError(f"The mesh of {result.directory} is 3D, so fields.xdmf shows its modes.")
    if not 1 <= number <= (count := len(modes.listed(result))):
        raise InputError(f"There is no mode {number}: {result.directory} has stored {count}.")
    k, (x, y) = modes.wavenumber_of(result, number), result.points.T
    period = 2 * np.pi / (1 if result.axisymmetric else abs(k) or 2 * np.pi / np.ptp(y))
    z = np.linspace(0, period, LAYERS * max(round(abs(k)) * result.axisymmetric, 2) + 1)[:, None]

    def placed(along: Floats, across: Floats, third: Floats) -> Floats:
        if result.axisymmetric:
            turned = (across + 1j * third) * np.exp(1j * z)
            across, third = turned.real, turned.imag
        return np.stack(np.broadcast_arrays(along, across, third), -1).reshape(-1, 3)

    start = modes.stored_name(number, "")
    stored = result.fields([name for name in result.field_names if name.startswith(start)])
    fields = {
        name.removeprefix(start): ((real + 1j * stored[f"{name}_imag"]) * np.exp(1j * k * z)).real
        for name, real in stored.items()
        if f"{name}_imag" in stored
    }
    for name, stem in (("velocity", "u"), ("displacement", "displacement")):
        if f"{stem}_x" in fields:
            fields[name] = placed(*(fields.pop(f"{stem}_{axis}", 0 * z) for axis in "xyz"))
    nodes = simplex(2, result.order).nodes
    pieces = Delaunay(nodes).simplices
    pieces = pieces[np.abs(np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])) > 1e-9]
    bottoms = result.cells[:, pieces].reshape(-1, 3) + len(x) * np.arange(len(z) - 1)[:, None, None]
    wedges = np.concatenate([bottoms + len(x), bottoms], axis=-1).reshape(-1, 6)

    root = xml.Element("Xdmf", Version="3.0")
    grid = xml.SubElement(xml.SubElement(root, "Domain"), "Grid", Name=start.strip("_"))
    with h5py.File(path.with_suffix(".h5"), "w") as file:

        def item(name: str, array: Floats, tag: str, **keys: str) -> None:
            file[name], kind = array, "Int" if array.dtype.kind == "i" else "Float"
            sizes = {
                "Dimensions": " ".join(map(str, array.shape)),
                "Precision": str(array.itemsize),
            }
            entry = xml.SubElement(xml.SubElement(grid, tag, keys), "DataItem", sizes)
            entry.attrib |= {"DataType": kind, "Format": "HDF"}
            entry.text = f"{path.with_suffix('.h5').name}:/{name}"

        item("cells", wedges, "Topology", TopologyType="Wedge", NumberOfElements=str(len(wedges)))
        item("points", placed(x, y, z * (not result.axisymmetric)), "Geometry", GeometryType="XYZ")
        for name, values in fields.items():
            is_vector = name in ("velocity", "displacement")
            keys = {
                "Name": name,
                "Center": "Node",
                "AttributeType": "Vector" if is_vector else "Scalar",
            }
            item(name, (values if is_vector else values.ravel()).astype("f4"), "Attribute", **keys)
    xml.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
