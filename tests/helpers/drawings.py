"""Scripts whose shapes follow their parameters."""

from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL

OPEN_AIR = {"surface": {"type": "free-surface"}, "end": OUTFLOW}

# Half a duct along x, whose half-width goes from `entry` to `gap`. It may have a straight land.
DUCT = """
DefineConstant[ entry = 1, gap = 1, length = 10, size = 0.25 ];
Point(1) = {0, 0, 0, size}; Point(2) = {length, 0, 0, size};
Point(3) = {length, gap, 0, size}; Point(4) = {0, entry, 0, size};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("axis") = {1}; Physical Curve("outlet") = {2};
Physical Curve("wall") = {3}; Physical Curve("inlet") = {4}; Physical Surface("fluid") = {1};
"""

# Half a land of unit width, which ends at x = 0, and the land between two radii.
LAND = """
DefineConstant[ entry = 1 ];
Point(1) = {-4, 0, 0, 0.4}; Point(2) = {0, 0, 0, 0.3};
Point(3) = {0, 1, 0, 0.05}; Point(4) = {-4, entry, 0, 0.3};
""" + DUCT[DUCT.index("Line(1)") :]
TUBE = """
DefineConstant[ bore = 1, size = 0.25 ];
Point(1) = {-4, bore, 0, size}; Point(2) = {0, bore, 0, size};
Point(3) = {0, 2, 0, size}; Point(4) = {-4, 2, 0, size};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("outlet") = {2}; Physical Curve("wall") = {1, 3}; Physical Curve("inlet") = {4};
Physical Surface("fluid") = {1};
"""

# A quarter of a round pipe, which OpenCASCADE cuts.
PIPE = """
SetFactory("OpenCASCADE");
DefineConstant[ radius = 1, length = 2 ];
Cylinder(1) = {0, 0, 0, length, 0, 0, radius, Pi / 2};
MeshSize{ PointsOf{ Volume{1}; } } = 0.35;
"""

# Two slits side by side, 1 and `gap` wide, which a chamber feeds.
FORK = """
DefineConstant[ gap = 0.7, size = 0.3 ];
xs[] = {0, 6, 6, 2, 2, 10, 10, 0}; ys[] = {0, 0, gap, gap, 2, 2, 3, 3};
For k In {0:7}
  Point(k + 1) = {xs[k], ys[k], 0, size};
EndFor
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8}; Plane Surface(1) = {1};
Physical Curve("short") = {2}; Physical Curve("long") = {6}; Physical Curve("inlet") = {8};
Physical Curve("wall") = {1, 3, 4, 5, 7}; Physical Surface("fluid") = {1};
"""


def drawn(folder, script, handed=(), **mesh):
    """Return the table [mesh] of a script, which is handed the parameters of some names."""
    (folder / "die.geo").write_text(script)
    handed = handed if isinstance(handed, dict) else {name: name for name in handed}
    return {"file": str(folder / "die.geo"), "parameters": handed, "keep": True} | mesh


def rod(folder, script=LAND, **mesh):
    """Return the job that asks for a Newtonian extrudate of the land's own section."""
    return {
        "mesh": drawn(folder, script, extrudate={"boundary": "outlet", "length": 6}, **mesh),
        "fluid": {"density": 0, "solvent_viscosity": 1},
        "boundary": OPEN_AIR | {"inlet": ENTRY, "wall": WALL, "axis": SYMMETRY},
        "inverse": {"wall": "wall"},
        "monitor": {
            "size": {"type": "maximum", "boundary": "end", "expression": "y"},
            "die": {"type": "minimum", "boundary": "wall", "expression": "y"},
        },
    }
