"""Draw docs/cylinder.png, the polymer stress and the streamlines round the cylinder.

hpcsolver run jobs/cylinder/m1.toml --set 'sweep.Wi=[0.7]' -o out
python docs/cylinder_picture.py out
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import hpcsolver

result = hpcsolver.open_result(sys.argv[1])
x, y = np.linspace(-4, 6, 600), np.linspace(-2, 2, 240)
grid_x, grid_y = np.meshgrid(x, y)
points = np.column_stack([grid_x.ravel(), abs(grid_y).ravel()])  # the mesh is the upper half
sampled = result.sample(points, ["u_x", "u_y", "T_xx"], outside="nearest")
u, v, stress = (field.reshape(grid_x.shape) for field in sampled.values())

figure = Figure((9, 3.4))
axes = figure.add_axes((0.005, 0.01, 0.89, 0.98))
image = axes.imshow(stress, extent=(-4, 6, -2, 2), cmap="magma", norm=PowerNorm(0.5, vmin=0))
starts = [(x[1], height) for height in np.linspace(-1.7, 1.7, 18)]
style = {"color": "#ffffff99", "linewidth": 0.6, "arrowsize": 0.6}
axes.streamplot(x, y, u, v * np.sign(grid_y), start_points=starts, density=20, **style)
axes.add_patch(Circle((0, 0), 1, color="0.85", zorder=3))
axes.text(0, 0, f"Wi = {result.values[-1]:g}", ha="center", va="center", zorder=4)
axes.set_axis_off()
bar = figure.add_axes((0.905, 0.05, 0.018, 0.9))
figure.colorbar(image, cax=bar, label="polymer stress $T_{xx}$")

figure.savefig(Path(__file__).with_name("cylinder.png"), dpi=100)
