"""Draw the melt's volume in a die for an L-shaped profile, and save it as die.step, in millimetres.

A round feed of 16 mm blends into a land whose legs are 2 mm and 1.5 mm thick. The melt flows in x.
"""

import gmsh
import numpy as np

FEED, BLEND, LAND, RADIUS = 10, 20, 10, 8
THICK, THIN = 2.0, 1.5
OUTLINE = [(-4, -4), (7, -4), (7, THICK - 4), (THIN - 4, THICK - 4), (THIN - 4, 7), (-4, 7)]
ANGLES = np.radians([-135, -30, 0, 45, 90, 120])  # where each of those corners starts on the feed

gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ

centre = occ.addPoint(FEED, 0, 0)
rim = [occ.addPoint(FEED, RADIUS * np.cos(a), RADIUS * np.sin(a)) for a in ANGLES]
corners = [occ.addPoint(FEED + BLEND, y, z) for y, z in OUTLINE]
circle = occ.addCurveLoop([occ.addCircleArc(rim[k - 1], centre, rim[k]) for k in range(6)])
profile = occ.addCurveLoop([occ.addLine(corners[k - 1], corners[k]) for k in range(6)])

blend = occ.addThruSections([circle, profile], makeRuled=True)
land = occ.extrude([(2, occ.addPlaneSurface([profile]))], LAND, 0, 0)[1]
feed = occ.extrude([(2, occ.addPlaneSurface([circle]))], -FEED, 0, 0)[1]
occ.fuse(blend, [feed, land])
occ.remove([(0, centre)])
occ.synchronize()
gmsh.write("die.step")
gmsh.finalize()
