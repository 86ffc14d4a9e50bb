"""The features, and the combinations of them that make no sense. A new feature is added here.

A job takes one feature of each *aspect*. It is written without units, for the box 0 < x < 2,
0 < y < 1 and in 3D 0 < z < 1, and with three components in each vector. `U` scales what drives the
flow, and `c` the materials. `D` stands for U times the job's history.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

END = 0.3  # of a job in time
REGION = "x + 0.3 * y + 0.3 * u_x > 1.234"
WARM = 400  # a temperature, in kelvin


@dataclass(frozen=True)
class Feature:
    """`tables` is merged into the job, or is a function that changes it.

    Jobs with the same `kernels` share their compiled code. `weight` is how often it is drawn once
    all its pairs are covered.
    """

    name: str
    tables: dict | Callable[[dict], None] = field(default_factory=dict)
    weight: float = 1
    kernels: str = ""

    @property
    def aspect(self):
        return self.name.partition(":")[0]


FEATURES: dict[str, Feature] = {}
CLASHES: list[list[frozenset[str]]] = []


def add(name, tables=None, weight=1, kernels=""):
    """Add a feature, named aspect:option. The first of an aspect is its plainest."""
    FEATURES[name] = Feature(name, tables or {}, weight, name if kernels is True else kernels)


def any_of(*patterns):
    """Return the features named by words such as "top:wall", "top:wall,slip" or "top:!wall"."""
    names = set()
    for pattern in patterns:
        aspect, _, options = pattern.partition(":")
        listed = {f"{aspect}:{option}" for option in options.lstrip("!").split(",")}
        if unknown := listed - FEATURES.keys():
            raise KeyError(unknown)
        every = {name for name, feature in FEATURES.items() if feature.aspect == aspect}
        names |= every - listed if options.startswith("!") else listed
    return frozenset(names)


def clash(*groups):
    """Say that a job with one feature of each group is invalid, or has no solution.

    Such a job is drawn only for a pair that no other job can hold.
    """
    CLASHES.append([any_of(*group.split()) for group in groups])


# The mesh. The keys of "grid" are those of meshes.py.

AXISYMMETRIC = {"axisymmetric": True}
add("space:planar", {}, 6, kernels=True)
add("space:pipe", {"mesh": AXISYMMETRIC}, 1.5, kernels="axisymmetric")
add("space:annulus", {"mesh": AXISYMMETRIC, "grid": {"hole": 1}}, kernels="axisymmetric")
add("space:swirling-pipe", {"mesh": AXISYMMETRIC | {"swirl": True}}, 0.5, kernels="swirl")
add(
    "space:swirling-annulus",
    {"mesh": AXISYMMETRIC | {"swirl": True}, "grid": {"hole": 1}},
    0.5,
    kernels="swirl",
)
for name, sides in {
    "duct": {"back": {"type": "symmetry"}, "front": {"type": "wall"}},
    "slice": {"back": {"type": "symmetry"}, "front": {"type": "slip"}},
    "periodic-slice": {"back": {"type": "periodic", "partner": "front"}},
}.items():
    add(f"space:{name}", {"grid": {"dim": 3}, "boundary": sides}, 0.3, kernels="3D")

add("shape:straight", {}, 2)
add("shape:bulge", {"grid": {"bulge": True}})
add("shape:baffle", {"grid": {"baffle": True}, "boundary": {"baffle": {"type": "wall"}}}, 0.5)

add("cells:quadratic", {}, 12)
add("cells:cubic", {"mesh": {"order": 3}, "grid": {"coarse": True}})
add("cells:quartic", {"mesh": {"order": 4}, "grid": {"coarse": True}}, 0.3)
add("cells:refined", {"mesh": {"refine": 1}, "grid": {"coarse": True}})

add("mesh:keep", {"mesh": {"keep": True}}, 8)
add("mesh:may-refine")

# The boundaries.

BOUNDARIES = {
    "wall": {"type": "wall"},
    "moving-wall": {"type": "wall", "velocity": ["0.5 * D", 0, "0.3 * D * y"]},
    "navier": {"type": "wall", "slip": {"coefficient": "0.2 * c"}},
    "moving-navier": {
        "type": "wall",
        "velocity": ["0.5 * D", 0, "0.3 * D * y"],
        "slip": {"coefficient": 0.2},
    },
    "stick-slip": {
        "type": "wall",
        "slip": {"coefficient": 0.2, "exponent": 1.5, "onset_stress": "0.1 * c"},
    },
    "slip": {"type": "slip"},
    "symmetry": {"type": "symmetry"},
    "mean-velocity": {"type": "inflow", "mean_velocity": "0.5 * D"},
    "flow-rate": {"type": "inflow", "flow_rate": "0.5 * D"},
    "profile": {"type": "inflow", "velocity": ["2 * D * y * (1 - y)", 0, "D * y * (1 - y)"]},
    "injection": {"type": "inflow", "velocity": [0, "-0.3 * D * x * (2 - x)", 0]},
    "relaxed-plug": {"type": "inflow", "velocity": ["0.5 * D", 0, 0], "stress": "zero"},
    "pressure": {"type": "inflow", "pressure": "2 * D"},
    "outflow": {"type": "outflow"},
    "suction": {"type": "outflow", "pressure": "-D"},
    "drawn": {"type": "outflow", "normal_velocity": "0.6 * D"},
    "surface": {"type": "free-surface", "pressure": "0.1 * c"},
    "tense-surface": {"type": "free-surface", "surface_tension": "0.5 * c"},
}


def side(name, weights, **more):
    """Add the features of one side of the box. `more` holds those that only this side can have."""
    for option, weight in weights.items():
        table = (BOUNDARIES | more)[option]
        moving = "moving" if table and table["type"] == "free-surface" else ""
        add(f"{name}:{option}", table and {"boundary": {name: table}}, weight, moving)


side(
    "left",
    {"mean-velocity": 2, "flow-rate": 1, "profile": 1, "relaxed-plug": 1, "pressure": 2}
    | {"periodic": 5, "wall": 1, "symmetry": 0.5, "slip": 0.5, "outflow": 0.5},
    periodic={"type": "periodic", "partner": "right"},
)
side(
    "right",
    {"outflow": 4, "suction": 2, "drawn": 1, "partner": 5, "wall": 1, "symmetry": 0.5}
    | {"navier": 0.5, "tense-surface": 0.5},
    partner=None,
)
FEW_CELLS = {"first_layer": 0.5, "lip_size": 0.2}
add(
    "right:extrudate",
    {
        "mesh": {"extrudate": {"boundary": "right", "length": 1} | FEW_CELLS},
        "boundary": {"surface": BOUNDARIES["tense-surface"], "end": BOUNDARIES["outflow"]},
    },
    kernels="moving",
)
side(
    "top",
    {"wall": 3, "moving-wall": 2, "navier": 1, "moving-navier": 1, "stick-slip": 0.5, "slip": 1}
    | {"symmetry": 1, "outflow": 0.5, "injection": 0.5, "surface": 1, "tense-surface": 1}
    | {"partner": 1},
    partner=None,
)
add(
    "top:die",
    {
        "grid": {"lip": True},
        "boundary": {"top": BOUNDARIES["wall"], "jet": BOUNDARIES["tense-surface"]},
    },
    2,
    kernels="moving",
)
WETTING = BOUNDARIES["tense-surface"] | {"contact_angle": {"left": "70 + 10 * c"}}
add("top:wetting", {"boundary": {"top": WETTING}}, kernels=True)
PISTON = {"type": "wall", "velocity": [0, "-0.4 * D", 0], "moves": True}
add("top:piston", {"boundary": {"top": PISTON}}, kernels=True)
side(
    "bottom",
    {"symmetry": 3, "wall": 3, "moving-wall": 1, "navier": 1, "slip": 0.5, "periodic": 1},
    periodic={"type": "periodic", "partner": "top"},
)


def by_place(job):
    """Give the same boundaries by each form of `where`."""
    boundaries = job["boundary"]
    boundaries["left"]["where"], boundaries["bottom"]["where"] = "x < 1e-6", ["bottom"]
    if "partner" in boundaries["left"]:
        boundaries["left"]["partner_where"] = "x > 2 - 1e-6"
    if "top" in boundaries:
        boundaries["top"]["where"] = "rest"


add("names:groups", {}, 4)
add("names:places", by_place)

# The fluid.

add("solvent:newtonian", {"fluid": {"solvent_viscosity": "0.6 * c"}}, 8, kernels=True)
add("solvent:none", {}, 2, kernels="solvent:newtonian")
for name, parameters in {
    "power-law": {"consistency": "0.6 * c", "index": 0.7},
    "carreau-yasuda": {"viscosity": "c", "time_constant": 1, "index": 0.5}
    | {"viscosity_infinity": 0.1},
    "cross": {"viscosity": "c", "time_constant": 0.5, "index": 0.5},
    "herschel-bulkley": {"yield_stress": 0.02, "consistency": "0.6 * c", "index": 0.8},
}.items():
    add(f"solvent:{name}", {"fluid": {"solvent": {"model": name} | parameters}}, 0.5, kernels=True)


def mode(model, relaxation_time="0.1 * c", **parameters):
    return {"model": model, "viscosity": 0.4, "relaxation_time": relaxation_time} | parameters


add("polymer:none", {}, 4, kernels=True)
for name, modes in {
    "oldroyd-b": [mode("oldroyd-b")],
    "giesekus": [mode("giesekus", alpha="0.2 * c")],
    "ptt-linear": [mode("ptt-linear", epsilon=0.2, xi=0.1)],
    "ptt-exponential": [mode("ptt-exponential", epsilon=0.2)],
    "fene-cr": [mode("fene-cr", max_extension_squared=20)],
    "fene-p": [mode("fene-p", max_extension_squared="20 * c")],
    "xpp": [mode("xpp", alpha=0.1, arms=3, stretch_time=0.04)],
    "rolie-poly": [mode("rolie-poly", stretch_time=0.04, beta=0.5)],
    "saramito": [mode("saramito", yield_stress=0.02)],
    "white-metzner": [mode("white-metzner", time_constant="0.3 * c", index=0.5)],
    "bmp": [mode("bmp", viscosity_infinity=0.1, structure_time=0.2, breakdown="0.3 * c")],
    "diffusing": [mode("fene-p", max_extension_squared=20, diffusivity="0.05 * c")],
    "two-modes": [mode("oldroyd-b"), mode("giesekus", 0.02, alpha=0.2)],
}.items():
    add(f"polymer:{name}", {"fluid": {"mode": modes}}, kernels=True)

add("inertia:full", {"fluid": {"density": "2 * c"}}, 3)
add("inertia:none", {"fluid": {"density": 0}}, 2)
add("inertia:no-advection", {"fluid": {"density": 2, "advection": False}})

add("force:none", {}, 2)
add("force:along", {"fluid": {"body_force": ["D", 0, 0]}}, 2)
add("force:slanted", {"fluid": {"body_force": ["0.5 * D", "-0.1 * c", 0.1]}})
add("force:varying", {"fluid": {"body_force": ["D * cos(2 * pi * y)", 0, 0]}})


def heated(condition, **heat):
    """Return a change that adds [heat], with this condition on all walls but the bottom."""

    def change(job):
        job["heat"] = {"conductivity": "0.5 * c", "specific_heat": 1} | heat
        for name, boundary in job["boundary"].items():
            if boundary["type"] == "inflow":
                boundary["temperature"] = f"{WARM} + 2 * sin(pi * y)^2"
            elif boundary["type"] in ("wall", "slip", "free-surface"):
                boundary |= {"temperature": WARM} if name == "bottom" else condition

    return change


COOLED = {"heat_transfer": "c", "ambient_temperature": WARM - 5}
add("heat:none", {}, 8, kernels=True)
add("heat:held", heated({"temperature": f"{WARM} + 3 * c"}), kernels="heat")
add("heat:flux", heated({"heat_flux": "D"}), kernels="heat")
add("heat:transfer", heated(COOLED), kernels="heat")
add("heat:insulated", heated({}), kernels="heat")
add("heat:no-dissipation", heated(COOLED, dissipation=False), kernels="heat")
LAWS = {
    "conductivity": f"0.5 * c + 0.01 * (temperature - {WARM})",
    "specific_heat": "temperature / 400",
}
add("heat:varying", heated(COOLED | {"heat_transfer": "c + 0.3 * x"}, **LAWS), kernels=True)


def shifted(model, **parameters):
    def change(job):
        job["fluid"]["shift"] = {"model": model, "reference_temperature": WARM} | parameters
        if "heat" not in job:
            job["fluid"]["temperature"] = f"{WARM} + 5 * c"

    return change


add("shift:none", {}, 5, kernels=True)
add("shift:arrhenius", shifted("arrhenius", activation_energy=30000), kernels=True)
add("shift:wlf", shifted("wlf", c1=2, c2=150), kernels=True)
add("shift:exponential", shifted("exponential", coefficient="0.02 * c"), kernels=True)

# A melt's b is about 2e-8 / Pa, and its stresses reach 1e5 Pa.
add("pressure:no-effect", {}, 12, kernels=True)
add("pressure:thickens", {"fluid": {"pressure_coefficient": "0.003 * c"}}, kernels=True)


def layered(job):
    """The upper fluid is Newtonian, and feels the same force."""
    upper = {"solvent_viscosity": "0.4 * c"}
    upper |= {key: job["fluid"][key] for key in job["fluid"].keys() & {"density", "body_force"}}
    job["grid"]["layers"], job["region"] = True, {"upper": {"fluid": upper}}
    job["boundary"]["between"] = {"type": "interface", "surface_tension": "0.1 * c"}


STEEL = {"conductivity": "5 * c", "density": 3, "specific_heat": 0.5}
add("regions:one", {}, 10, kernels=True)
add("regions:layers", layered, kernels=True)
add("regions:steel", {"grid": {"shell": True}, "region": {"steel": {"solid": STEEL}}}, kernels=True)

# What is asked for. "drive" is what D stands for, and "earlier" changes the job into the one from
# whose results it starts.

add("course:steady", {}, 4)
add("course:sweep", {"sweep": {"U": [0.6, 1]}}, 1.5)
add("course:sweep-down", {"sweep": {"c": [1.2, 1]}}, 1.5)
add("course:steps", {"time": {"step": END / 2, "end": END}}, 4)
add(
    "course:adaptive-steps",
    {"time": {"step": 0.08, "end": END, "tolerance": 0.4, "max_step": 0.13}},
    1.5,
)

add("history:constant", {}, 2)
add("history:wave", {"drive": "U * sin(6 * t)"})
add("history:ramp", {"drive": "U * min(t / 0.13, 1)"})
add("history:pulse", {"drive": "U * (0.5 + (t > 0.12) * (t < 0.16))"})
add("history:switch", {"drive": "U * (1 - 0.5 * step(t - 0.15))"})
add("history:stops", {"time": {"stops": [0.07, 0.15]}})

add("start:rest", {}, 6)
add("start:velocity", {"initial": {"velocity": ["0.3 * sin(pi * y)^2", 0, 0]}})
add("start:stress", {"initial": {"stress": {"xx": 0.3, "xy": "0.2 * sin(2 * pi * y)"}}})
add("start:temperature", {"initial": {"temperature": f"{WARM} + sin(pi * y)^2"}})
add("start:earlier", {"earlier": {}})


def disturbed(job):
    """An amplitude is a speed only if the mode moves the fluid."""
    job |= {"earlier": {"stability": {"count": 1}}, "initial": {"mode": 1}}
    if "heat" not in job and "mode" not in job["fluid"]:
        job["initial"]["amplitude"] = 0.001


add("start:mode", disturbed, 0.2)

add("stability:none", {}, 14)
add("stability:search", {"stability": {"count": 2}})
add("stability:band", {"stability": {"count": 1, "frequency": [0, 3], "follow": True}}, 0.5)
add("stability:near", {"stability": {"count": 1, "near": [-1, 2]}}, 0.5)
add("stability:waves", {"stability": {"count": 1, "wavenumber": [0, 1]}}, kernels=True)
add("stability:onset", {"stability": {"count": 1, "onset": True}}, 0.5)

add("sensitivity:none", {}, 2)
add("sensitivity:on", {"sensitivity": {"parameters": ["U", "c"]}})

add("adapt:none", {}, 20)
add("adapt:on", {"adapt": {"monitor": "energy", "tolerance": 0.005, "max_unknowns": 1500}})

add("solver:auto", {}, 10)
for preset in ("direct", "reused-lu", "asm-ilut", "split", "multigrid", "split-multigrid"):
    add(f"solver:{preset}", {"solver": {"preset": preset}})

add("monitor:smooth", {}, 5)
add("monitor:region", {"monitor": {"region": {"type": "integral", "expression": REGION}}})


def means(job):
    """A mean by flow needs a flow that never stops."""
    job["monitor"] = {
        "spin": {"type": "mean", "expression": "x + 0.1 * vorticity^2"},
        "region": {"type": "flow-rate", "boundary": "left", "where": "y + 0.1 * u_x < 0.634"},
    }
    if job["drive"] == "U" and job["boundary"]["left"].keys() & {"mean_velocity", "flow_rate"}:
        cup = {"type": "mean", "boundary": "left", "expression": "y", "weight": "flow"}
        job["monitor"]["cup"] = cup


add("monitor:means", means)


def controlled(job):
    """The walls and the force are driven by V, which a monitor that it must raise decides."""
    job["parameters"]["V"], job["drive"] = 1, f"V * {job['drive']}"
    held = {"type": "mean", "expression": "V + 0.1 * u_x"}
    job["monitor"] = job.get("monitor", {}) | {"held": held}
    job["control"] = {"V": {"monitor": "held", "value": 1.05}}


add("control:none", {}, 8)
add("control:on", controlled)

add("age:none", {}, 5)
add("age:on", {"age": {}, "monitor": {"old": {"type": "mean", "expression": "age"}}})

add("output:default", {}, 3)
add("output:sparse", {"output": {"fields_interval": 0.17, "checkpoint_interval": 1000}})

# Groups of features, for the clashes and the checks.

IN_TIME, STEADY = "course:steps,adaptive-steps", "course:!steps,adaptive-steps"
IN_3D = "space:duct,slice,periodic-slice"
WITH_AXIS = "space:pipe,swirling-pipe"
ROUND = f"{WITH_AXIS} space:annulus,swirling-annulus"
FREE_TOP = "top:surface,tense-surface"
SURFACE = f"{FREE_TOP} top:die,wetting,piston right:tense-surface,extrudate regions:layers"
MOVING_WALL = "top:moving-wall,moving-navier bottom:moving-wall"
FED = "left:mean-velocity,flow-rate,profile,relaxed-plug"
SHUT_LEFT, SHUT_RIGHT = "left:!pressure,outflow", "right:!outflow,suction,tense-surface,extrudate"
SMOOTHED = "solvent:!newtonian,none polymer:saramito top:navier,moving-navier,stick-slip"
SMOOTHED += " bottom:navier right:navier"
# Nothing holds the fluid back along x, if a job has one feature of each of these.
SLIPPERY = (
    "top:slip,symmetry,outflow,surface,tense-surface,partner",
    "bottom:symmetry,slip,periodic",
    "left:pressure,periodic,outflow",
    "right:outflow,suction,partner,tense-surface",
    "shape:!baffle",
    "space:!duct",
)

# A steady surface may have no shape, as when a wall holds its film back against gravity.
MAY_HAVE_NO_SOLUTION = SURFACE, f"{STEADY} start:earlier,mode"

# About how many times as long a job takes for having a feature, if more than once.
COSTS = {
    name: cost
    for group, cost in {
        f"{IN_3D} adapt:on start:mode": 4,
        "stability:!none course:adaptive-steps mesh:may-refine": 3,
        f"{SURFACE} solvent:!newtonian,none polymer:saramito top:stick-slip": 2,
        "cells:quartic,refined start:earlier sensitivity:on": 2,
        "solver:asm-ilut,split,multigrid space:swirling-pipe,swirling-annulus": 1.5,
        "course:steps,sweep,sweep-down heat:!none": 1.5,
    }.items()
    for name in any_of(*group.split())
}

# What the manual rules out.
clash("left:periodic", "right:!partner")
clash("left:!periodic", "right:partner")
clash("bottom:periodic", "top:!partner")
clash("bottom:!periodic", "top:partner")
clash("bottom:periodic", f"shape:bulge {ROUND}")
clash("top:symmetry", "shape:bulge")
clash("top:slip", "shape:bulge", "right:tense-surface")
clash("left:mean-velocity,flow-rate", "top:outflow,surface,tense-surface")
clash(WITH_AXIS, "bottom:!symmetry")
clash("cells:cubic,quartic", f"{IN_3D} {SURFACE}")
clash("solvent:none", "polymer:none")
clash("polymer:none", "start:stress")
clash("heat:none", "start:temperature")
clash("polymer:none", "inertia:none", "start:mode")
clash("heat:!none", "inertia:none")
clash("force:varying", SURFACE)
clash("top:wetting", "left:!wall,slip right:!wall,symmetry,navier")
clash(
    "top:piston",
    f"{STEADY} start:earlier,mode left:!wall,slip,symmetry,outflow right:!outflow,suction",
)
clash(STEADY, "history:!constant")
clash(IN_TIME, "stability:!none sensitivity:on adapt:on")
clash("age:on", STEADY, "left:!mean-velocity,flow-rate,profile,relaxed-plug")
clash("stability:onset", "course:!sweep,sweep-down")
clash("stability:band", "adapt:on")
clash("stability:waves", IN_3D)
clash(f"{STEADY} start:earlier,mode", "right:tense-surface")
clash(
    f"{STEADY} start:earlier,mode", FREE_TOP, "left:!mean-velocity,flow-rate,profile,relaxed-plug"
)
clash("regions:steel", f"heat:none bottom:!wall names:places top:piston,wetting {WITH_AXIS}")
clash("regions:steel", "right:extrudate,tense-surface")
clash("regions:layers", "left:!profile,relaxed-plug,periodic,wall shape:baffle top:wetting,piston")
clash("regions:layers", "right:tense-surface,navier,wall,symmetry top:injection,outflow")
clash("regions:layers", "left:periodic,wall", f"{STEADY} start:earlier,mode")
clash("heat:varying", SURFACE)
clash("control:on", "sensitivity:on adapt:on")
clash("pressure:thickens", SHUT_LEFT, SHUT_RIGHT, "top:!outflow,surface,tense-surface,die,wetting")
# Fluid that cannot get in or out.
clash(
    f"{FED} top:injection right:drawn",
    SHUT_LEFT,
    SHUT_RIGHT,
    "top:!outflow,surface,tense-surface,die,wetting",
)
clash(f"{FREE_TOP} top:die", "right:!outflow,suction,drawn", f"{STEADY} start:earlier,mode")
clash("right:extrudate", "top:!wall,navier,stick-slip bottom:slip space:slice")
clash("top:die right:extrudate", "left:!mean-velocity,flow-rate,profile,relaxed-plug,pressure")
# Flows that nothing holds back, and heat that nothing carries off.
clash(*SLIPPERY, f"{STEADY} inertia:none start:earlier,mode")
clash(
    "space:swirling-pipe,swirling-annulus",
    "inertia:none",
    "stability:!none start:mode",
    "left:periodic,symmetry,slip,outflow,pressure",
    "right:!wall,navier,drawn",
    *SLIPPERY[:2],
    "shape:!baffle",
)
clash(
    "heat:!none",
    "bottom:symmetry,periodic",
    "left:periodic,symmetry,outflow",
    "top:symmetry,outflow,partner",
    "right:!wall,navier,tense-surface",
)
clash(
    "heat:flux,insulated",
    "bottom:symmetry,periodic",
    "left:periodic,wall,symmetry,slip,outflow",
    "top:!injection",
)
