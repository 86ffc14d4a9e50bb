"""An inflow carries the flow rate that the job asks for, by a number or by a formula."""

import meshing
import numpy as np
import pytest
from inlets import WALLS, line, square
from small_jobs import OUTFLOW, SYMMETRY, WALL, duct, fluid, mode, point, solve

from hpcsolver.boundaries.developed.inlet import Inlet, Neighbour
from hpcsolver.errors import InputError, NotFiniteError
from hpcsolver.job.reading import build_job, override

CHANNEL = meshing.rectangle(24, 12, x=(0, 6), y=(-1, 1))
OUT = {"Q": {"type": "integral", "boundary": "right", "expression": "u_x"}}


def inflow(**keys):
    return {"type": "inflow", **keys}


def outflow_of(tmp_path, grid, boundary, **tables):
    tables = {"fluid": fluid(), "monitor": OUT} | tables
    return solve(tmp_path, grid, boundary=boundary, **tables).monitors["Q"]


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_flow_rate_is_per_unit_depth_or_for_the_full_revolution(tmp_path, axisymmetric):
    result = solve(
        tmp_path,
        meshing.rectangle(2, 2, x=(0, 4e-3), y=(0, 2e-3)),
        mesh={"axisymmetric": axisymmetric},
        parameters={"flow_rate": 1},  # a user's own name
        sweep={"flow_rate": [2e-8, 5e-8]},
        fluid=fluid(),
        boundary=duct(inflow(flow_rate="flow_rate")),
        monitor=OUT | {"centre": point("u_x", 2e-3, 0)},
    )
    rates = np.array([2e-8, 5e-8])
    assert result.monitors["Q"] / rates == pytest.approx(1, rel=1e-9)
    peak = 2 / (np.pi * 4e-6) if axisymmetric else 1.5 / 2e-3
    assert result.monitors["centre"] / rates == pytest.approx(peak, rel=1e-8)


def test_pieces_share_a_flow_rate_by_their_areas(tmp_path):
    """Two ends, 1 and 2 wide, feed an outflow in the middle of the floor."""
    grid = meshing.rectangle(3, 2, x=(0, 3)).mapped(
        lambda p: np.column_stack([p[:, 0], p[:, 1] * (1 + p[:, 0] / 3)])
    )
    grid.boundaries["floor"] = grid.boundaries["bottom"][[0, 2]]
    grid.boundaries["bottom"] = grid.boundaries["bottom"][[1]]
    result = solve(
        tmp_path,
        grid.named(left="ends", right="ends", floor="top"),
        fluid=fluid(),
        boundary={"ends": inflow(flow_rate=6), "top": WALL, "bottom": OUTFLOW},
        monitor={"Q": {"type": "integral", "boundary": "bottom", "expression": "-u_y"}},
    )
    assert result.monitors["Q"] == pytest.approx(6, rel=1e-9)
    assert result.sample([[0, 0.5], [3, 1]], "u_x")["u_x"] == pytest.approx([3, -3])


@pytest.mark.parametrize(
    ("entry", "rate"),
    [(inflow(flow_rate="2 * sin(t)"), np.sin), (inflow(velocity=["t^2", 0]), np.square)],
)
def test_flow_rate_in_time(tmp_path, entry, rate):
    found = outflow_of(
        tmp_path,
        meshing.rectangle(3, 3, y=(-1, 1)),
        duct(entry, WALL),
        fluid=fluid(density=1),
        time={"step": 0.5, "end": 1},
    )
    assert found == pytest.approx(2 * rate([0.5, 1]), rel=1e-8)


@pytest.mark.parametrize("entry", [inflow(flow_rate=6), inflow(velocity=[3, 0, 0])])
def test_flow_rate_in_a_duct(tmp_path, entry):
    boundary = duct(entry, WALL) | {"back": SYMMETRY, "front": WALL}
    found = outflow_of(tmp_path, meshing.box(1, 2, 2, z=(0, 2)), boundary)
    assert found == pytest.approx(6, rel=1e-8)


def test_an_inflow_has_one_drive_and_setting_one_removes_the_other():
    tables = {"mesh": {"builtin": "cylinder"}, "fluid": fluid()}
    with pytest.raises(InputError, match=r"exactly one .* but has mean_velocity and flow_rate"):
        build_job(tables | {"boundary": {"in": inflow(mean_velocity=1, flow_rate=1)}})
    job = build_job(tables | {"boundary": {"in": inflow(mean_velocity=1)}})
    job = override(job, ["boundary.in.flow-rate=2"])
    assert job.boundary["in"].mean_velocity is None
    assert override(job, ["boundary.in.pressure=2"]).boundary["in"].flow_rate is None


@pytest.mark.parametrize("end", [OUTFLOW, inflow(velocity=["1.5 * (1 - y^2)", 0])])
@pytest.mark.parametrize("modes", [(), (mode(relaxation_time=0.1),)])
def test_a_plug_between_walls_at_rest(tmp_path, end, modes):
    result = solve(
        tmp_path,
        CHANNEL,
        fluid=fluid(*modes),
        boundary=duct(inflow(velocity=[1, 0]), WALL) | {"right": end},
        monitor=OUT | {"centre": point("u_x", 4, 0)},
    )
    assert result.monitors["Q"] == pytest.approx(2, rel=1e-9)
    assert result.monitors["centre"] == pytest.approx(1.5, rel=2e-3)
    entering = result.sample_boundary("left")
    assert entering["u_x"][1:-1] == pytest.approx(36 / 35)  # Simpson's rule, less its ends
    assert np.abs([entering["T_xx"], entering["T_xy"]]).max() < 1e-12


@pytest.mark.parametrize(
    ("formula", "top", "axisymmetric", "rate"),
    [
        ("1", 0, True, np.pi),
        ("(1 - y)^(1/7)", 0, False, 7 / 8),
        ("cos(pi * y / 2)", 0, True, 4 - 8 / np.pi),
        ("(1 + abs(0.4321 - y) / (0.4321 - y)) / 2", 0, False, 0.4321),
        ("exp(-((y - 0.4) / 0.02)^2)", 0, False, 0.02 * np.sqrt(np.pi)),
        ("1", -2, False, 1),
        ("0", 3, False, 0),
        ("cos(pi * y)", 0, False, 0),
    ],
)
def test_formulas_that_the_elements_cannot_hold(tmp_path, formula, top, axisymmetric, rate):
    boundary = duct(inflow(velocity=[formula, 0])) | {"top": WALL | {"velocity": [top, 0]}}
    found = outflow_of(
        tmp_path, meshing.rectangle(2, 3), boundary, mesh={"axisymmetric": axisymmetric}
    )
    assert found == pytest.approx(rate, abs=1e-10)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_profile_that_the_elements_hold_is_untouched(order):
    def parabola(points):
        return np.outer(1 - points[:, 1] ** 2, [1, 0.3])

    inlet = Inlet("in", line([0.5, 1], [0, -1], 5, order), order, False)
    assert (inlet.given(parabola, WALLS) == parabola(inlet.points)).all()


def test_a_plug_through_a_slanted_cut_keeps_its_direction():
    inlet = Inlet("in", line([1, 1], [0, 0], 3), 2, False)
    velocity = inlet.given(lambda points: np.tile([1.0, 0], (len(points), 1)), WALLS)
    assert velocity == pytest.approx(np.outer([0, 1, 1, 1, 1, 1, 0], [9 / 8, 0]))


def test_a_formula_with_no_value_between_the_nodes_keeps_the_flow_rate_of_its_nodes():
    inlet = Inlet("in", line([0, 1], [0, 0], 3), 2, False)

    def on_nodes(points):
        if points is not inlet.points:
            raise NotFiniteError
        return np.tile([1.0, 0], (7, 1))

    assert inlet.given(on_nodes, WALLS)[3, 0] == pytest.approx(9 / 8)


def test_a_smooth_formula_in_three_dimensions():
    surface = square(3)
    velocity = Inlet("in", surface, 2, False).given(
        lambda p: np.outer(np.exp(p[:, 1] + 2 * p[:, 2]), [1, 0, 0]),
        dict.fromkeys(surface.rims, Neighbour("wall")),
    )
    mean = velocity[surface.facets[:, 3:], 0].mean()  # the rule of the edges' midpoints
    assert mean == pytest.approx(np.sinh(1) * np.sinh(2) / 2, rel=1e-11)


def test_two_inflows_that_meet_each_keep_their_flow_rate(tmp_path):
    boundary = duct(inflow(velocity=[1, 0])) | {"top": inflow(velocity=[0.5, -2])}
    assert outflow_of(tmp_path, meshing.rectangle(3, 2), boundary) == pytest.approx(3, rel=1e-10)
