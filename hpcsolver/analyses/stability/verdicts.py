"""What [stability] does with each steady flow: its modes, the verdict and the onset. Collective."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, Run
from hpcsolver.analyses.stability.finer_mesh import confirmed
from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.fem.equations import Equations, with_values
from hpcsolver.job.schema import Job
from hpcsolver.linearised.arnoldi import Pencil
from hpcsolver.linearised.band import Spectrum, oscillates
from hpcsolver.linearised.modes import Mode, damping, judged
from hpcsolver.linearised.onset import Point, onset
from hpcsolver.linearised.search import fastest_rate, merge, nearest, search, widened
from hpcsolver.linearised.tables import Stability
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution
from hpcsolver.nonlinear.pseudo_time import switched
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.planning.estimate import Cost
from hpcsolver.results.modes import stored_name
from hpcsolver.storage import files
from hpcsolver.storage.history import table

CROWD = 48  # modes that are sought where false ones have left no room for the true
AMONG_FALSE = 10  # modes that are sought near a point, at least, since false ones may be nearer
NEAR_AXIS = 0.5  # of 1/λ: false modes that decay faster than this are not dug through
MOST_CHECKED = 3  # modes of a crowd that are sought on a finer mesh, each with a shift of its own
STEP = 2e-6  # of the fields, by which a mode's share in each stored field is found
GENUINE = {"true": 1, "undecided": 0, "false": -1}  # in the tables, which hold only numbers

MORE_SOLVES = "Raise stability.max_solves, or narrow stability.frequency"
SOLVABLE = 'Check that a wall holds the fluid, and try solver.preset = "direct" or more memory'

Record = dict[str, Any]  # an entry of `stability` in summary.json


@dataclass(frozen=True)
class Examined:
    """One steady flow's modes."""

    spectrum: Spectrum
    modes: list[Mode]  # least stable first, the false ones too
    doubt: str  # why the modes that grow could not be confirmed
    rate: float  # the flow's fastest
    damping: str  # why the mesh may have damped a mode that grows
    settings: Stability

    @property
    def growing(self) -> list[Mode]:
        """The true modes that grow."""
        return [mode for mode in self.modes if mode.grows and mode.kind == "true"]

    @property
    def verdict(self) -> tuple[str, str, str]:
        """`stable`, `unstable`, or `undecided` with the reason and the cure."""
        if any(mode.is_sure for mode in self.growing):
            return "unstable", "", ""
        if reason := self._unresolved():
            return "undecided", reason, "Refine the mesh"
        if doubt := self.spectrum.doubt:
            return "undecided", doubt, SOLVABLE if self.spectrum.has_diverged else MORE_SOLVES
        if self.settings.near and not self.settings.frequency:
            reason = "only the modes nearest to stability.near were sought"
            return "undecided", reason, "For a verdict, give stability.frequency as well"
        if self.damping:
            return "undecided", self.damping, "Refine the mesh"
        return "stable", "", ""

    def _unresolved(self) -> str:
        """Return why the mesh cannot show that the flow is stable, if it cannot."""
        for mode in self.modes:
            if mode.moved is not None and not mode.is_sure:
                rates = f"{mode.value.real:.3g} on this mesh and {mode.moved.real:.3g}"
                return f"a mode has the growth rate {rates} on a finer one"
        if any(mode.grows and mode.kind != "false" for mode in self.modes):
            return f"a mode grows that the mesh does not resolve, and {self.doubt}"
        if self.spectrum.overflows:
            return "so many false modes grow that they may hide a true one"
        for mode in self.modes:
            if not mode.is_sure:
                return (
                    f"near the frequency {mode.value.imag:.3g}, modes that the mesh does not "
                    "resolve decay so slowly that a true one among them may grow"
                )
        return ""

    def listed(self, count: int) -> list[Mode]:
        """Return the least stable or the nearest, though a true one that grows has the first claim.

        False ones only fill the list up, and only if they decay.
        """
        near = self.settings.near
        modes = sorted(self.modes, key=lambda m: abs(m.value - complex(*near)) if near else 0)
        kept = [mode for mode in modes if mode.kind != "false"]
        kept = sorted(kept, key=lambda mode: not (mode.grows and mode.kind == "true"))[:count]
        fill = [mode for mode in modes if mode.kind == "false" and not mode.grows]
        return sorted(kept + fill[: count - len(kept)], key=lambda mode: -mode.value.real)


class StabilityAnalysis(Analysis):
    """The run fails in the end if the eigensolver has left some flow undecided."""

    tables, phase = (files.EIGENVALUES, files.SPECTRUM), "stability"

    @classmethod
    def cost(cls, job: Job) -> Cost:
        assert job.stability is not None
        return Cost(solves=250, vectors=70 + 20 * job.stability.count, holds_mass=True)

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        assert self.job.stability is not None
        self.settings, self.say = self.job.stability, self.log.line
        self.linear, self.pause = run.linear, run.pause

    def examine(self, solved: Solved) -> Findings:
        """Return a flow's modes; or if one is followed, the flow that it leads to and its modes."""
        job, place, earlier = self.job, solved.place, self.store.committed("stability")
        record: Record = {"value": solved.value}
        warnings = [] if earlier else self._limits()
        found, instead = self._modes(solved), None
        if self.settings.onset and not _onset_of(earlier) and found.growing:
            if not (point := self._onset(solved, found, earlier)):
                warnings.append(f"No onset was found before {place}: {point.cause}.")
            else:
                at, frequency = point.at, point.value.imag
                self.say(f"Onset: {job.swept} = {at:.7g}, with the frequency {frequency:.7g}")
                record["onset"] = {"value": at, "frequency": frequency}
                if any(mode.grows and mode.kind == "undecided" for mode in found.modes):
                    warnings.append(
                        f"The onset may be earlier: for {place}, another mode grows that may be "
                        "true or false. Refine the mesh."
                    )
        if self.settings.follow and found.growing and not found.growing[0].value.imag:
            if other := self._followed(solved, found.growing[0]):
                instead, record["followed"] = other.state, True
                found = self._modes(solved := replace(solved, state=instead))
            else:
                warnings.append(
                    f"For {place}, the growing mode could not be followed: {other.cause}."
                )

        verdict, reason, cure = found.verdict
        modes = found.listed(self.settings.count)
        low, high = self.settings.frequency or found.spectrum.frequencies
        record |= {
            "verdict": verdict,
            "reason": reason,
            "cure": cure,
            "converged": not found.spectrum.doubt,
            "frequencies": [low, high],
            "modes": [_described(mode) for mode in modes],
        }
        if reason:
            warnings.append(f"The stability of {place} is undecided: {reason}. {cure}.")
        elif found.spectrum.doubt:
            warnings.append(f"For {place}, more modes may grow: {found.spectrum.doubt}.")
        span = (
            f"frequencies from {low:.3g} to {high:.3g}" if low < high else f"the frequency {low:g}"
        )
        self.say(f"{place} is {verdict}, for {span}")
        for mode in modes:
            self.say(
                f"  {mode.kind + ':':<11}growth rate {mode.value.real:<15.7g}"
                f"frequency {mode.value.imag:.7g}"
            )

        def rows(pairs: Sequence[tuple[complex, str]]) -> list[list[float]]:
            first = [] if solved.value is None else [solved.value]
            return [[*first, value.real, value.imag, GENUINE[kind]] for value, kind in pairs]

        columns = [*filter(None, [job.swept]), "growth_rate", "frequency", "genuine"]
        unknown = [(complex(np.nan, np.nan), "undecided")] * (cure in (MORE_SOLVES, SOLVABLE))
        rest = [(estimate.value, "undecided") for estimate in found.spectrum.others]
        whole = sorted([(m.value, m.kind) for m in found.modes] + rest, key=lambda m: -m[0].real)
        tables = [
            table(
                files.EIGENVALUES, columns, rows([*unknown, *((m.value, m.kind) for m in modes)])
            ),
            table(files.SPECTRUM, columns, rows(whole)),
        ]
        fields = self._fields(solved, modes, found.rate)
        return Findings(tables, {"stability": [record]}, fields, warnings, instead=instead)

    def finished(self, has_failed: bool) -> Findings:
        records = self.store.committed("stability")
        is_stable = all(r["verdict"] == "stable" and "followed" not in r for r in records)
        if self.settings.onset and is_stable and not has_failed:
            self.say("There is no onset: every flow of the sweep is stable.")
        for record in records:
            if record.get("cure") in (MORE_SOLVES, SOLVABLE):
                at = f" at {self.job.swept} = {record['value']:.6g}" if self.job.swept else ""
                return Findings(
                    failure=f"The flow{at} was found, but its stability is undecided: "
                    f"{record['reason']}. {record['cure']}."
                )
        return Findings()

    def summary(self) -> dict[str, Any]:
        return {"onset": _onset_of(self.store.committed("stability"))}

    def _followed(self, solved: Solved, mode: Mode) -> Solution | Failure:
        self.say(f"{solved.place}: following the mode that grows at {mode.value.real:.6g}")
        if self.flow.is_standing:
            return Failure("no inflow feeds the free surface. Start a transient run from the mode")
        start = Solution(solved.equations, solved.state)
        return switched(self._newton(solved), start, mode.shape.real, mode.value.real)

    def _newton(self, solved: Solved) -> Newton:
        newton = self.run.ready.newton(self.linear, lambda _: self.pause())
        newton.controls = {name: solved.equations.regime.values[name] for name in newton.controls}
        return newton

    def _limits(self) -> list[str]:
        flow = self.linear.flow
        if self.job.control:
            self.say(f"Disturbances leave {', '.join(self.job.control)} as [control] has found it.")
        if flow.part.dim == 2:
            shape = "axisymmetric" if flow.part.axisymmetric else "planar"
            self.say(f"The mesh is 2D, so only {shape} disturbances are tried.")
        mirrors = ", ".join(map(repr, flow.problem.boundaries_with(Motion.MIRRORED)))
        cure = "in 3D" if flow.part.axisymmetric else "without a symmetry boundary"
        return [
            f"Only disturbances that are symmetric about {mirrors} were tried. To try those that "
            f"break the symmetry, mesh the whole flow, {cure}."
        ] * bool(mirrors)

    def _modes(self, solved: Solved) -> Examined:
        settings, fluid = self.settings, solved.equations.regime.typical_fluid
        count = 2 * settings.count + 2 if fluid.modes else settings.count
        with closing(Pencil(self.linear, solved.equations, solved.state, self.pause)) as pencil:
            rate = fastest_rate(pencil)
            damped = damping(pencil, settings.frequency[1] if settings.frequency else rate)

            def sought(count: int) -> tuple[Spectrum, list[Mode]]:
                near, span, most = settings.near, settings.frequency, settings.max_solves
                spectrum = Spectrum((near[1], near[1]) if near else (0, 0))
                if span or not near:
                    spectrum = search(pencil, count, widened(span), most)
                if near:
                    count = max(count, AMONG_FALSE * bool(fluid.modes))
                    merge(pencil, spectrum, nearest(pencil, complex(*near), count, most))
                modes = [judged(pencil, *mode, rate) for mode in spectrum.modes]
                if span and not near:
                    modes = [mode for mode in modes if mode.grows or mode.may_lie_within(*span)]
                return spectrum, modes

            spectrum, modes = sought(count)
            is_buried = (
                len(modes) >= count
                and sum(mode.kind != "false" for mode in modes) < settings.count
                and modes[-1].value.real * fluid.longest_time > -NEAR_AXIS
            )
            if is_buried and count < CROWD and not spectrum.doubt and not spectrum.is_crowded:
                deeper = sought(CROWD)
                spectrum, modes = (spectrum, modes) if deeper[0].doubt else deeper

        doubt = 'stability.finer_mesh is "never"'
        places = self._to_check(modes, spectrum.is_crowded)
        if places and settings.finer_mesh != "never":
            self.say(f"{solved.place}: checking the modes on a mesh with halved edges")
            checked = confirmed(self.run, solved, [modes[k] for k in places], spectrum.is_crowded)
            if isinstance(checked, Failure):
                doubt = f"the check on a finer mesh failed: {checked.cause}"
            else:
                doubt = "a finer mesh neither confirms it nor rules it out"
                for k, mode in zip(places, checked, strict=True):
                    modes[k] = mode
        return Examined(spectrum, modes, doubt, rate, damped, settings)

    def _to_check(self, modes: Sequence[Mode], is_crowded: bool) -> list[int]:
        """Return the places of the modes that a finer mesh should judge."""
        kept = [k for k, mode in enumerate(modes) if mode.kind != "false"]
        places = [
            k for k in kept if not modes[k].is_sure or (modes[k].grows and modes[k].kind != "true")
        ]
        if self.settings.finer_mesh == "always":
            places = sorted(
                {*places, *kept[: self.settings.count], *(k for k in kept if modes[k].grows)}
            )
        elif any(mode.grows and mode.is_sure and mode.kind == "true" for mode in modes):
            # The verdict is known. An onset may still hang on another mode that grows.
            places = [k for k in places if modes[k].grows and not is_crowded]
        if is_crowded and any(oscillates(modes[k].value) for k in places):
            places.sort(key=lambda k: (not modes[k].grows, modes[k].roughness))
            del places[
                max(MOST_CHECKED, self.settings.count * (self.settings.finer_mesh == "always")) :
            ]
        return places

    def _onset(self, solved: Solved, found: Examined, earlier: Sequence[Record]) -> Point | Failure:
        job, swept = self.job, self.job.swept
        assert swept is not None and solved.value is not None
        if not earlier or earlier[-1]["verdict"] == "unstable" or earlier[-1].get("followed"):
            return Failure("the sweep has no stable flow just before it. Start it from one")

        def family(value: float) -> Equations:
            return with_values(solved.equations, job.values({swept: value}))

        before = earlier[-1]
        hints = [
            complex(mode["growth_rate"], mode["frequency"])
            for mode in before["modes"]
            if mode["kind"] != "false"
        ]
        branch = Branch(
            self._newton(solved), family, solved.value, Solution(solved.equations, solved.state)
        )
        most, is_crowded = self.settings.max_solves, found.spectrum.is_crowded
        return onset(branch, found.growing, before["value"], hints, self.pause, most, is_crowded)

    def _fields(self, solved: Solved, modes: Sequence[Mode], rate: float) -> dict[str, Floats]:
        """Return what each mode adds to the stored fields. Every frame has the same names."""
        equations, state, measure = solved.equations, solved.state, self.gauge.measure
        steady, moving = measure(equations, state)[0], state.copy()
        # A fluid at rest has no speed against which a step could be small.
        moving[..., equations.flow.layout.velocity] += 1e-3 * rate * equations.regime.scales.length

        def change(direction: Floats) -> Mapping[str, Floats]:
            if not (size := equations.relative_size(direction, moving)):
                return {name: np.zeros_like(values) for name, values in steady.items()}
            step = STEP / size
            ahead, behind = (measure(equations, state + s * direction)[0] for s in (step, -step))
            return {name: (ahead[name] - behind[name]) / (2 * step) for name in steady}

        shapes = [mode.shape for mode in modes] + [0j * state] * (self.settings.count - len(modes))
        return {
            stored_name(number, name, is_imaginary): values
            for number, shape in enumerate(shapes, 1)
            for is_imaginary, part in ((False, shape.real), (True, shape.imag))
            for name, values in change(part).items()
        }


def _onset_of(records: Sequence[Record]) -> Record | None:
    return next((record["onset"] for record in records if "onset" in record), None)


def _described(mode: Mode) -> Record:
    found = {"growth_rate": mode.value.real, "frequency": mode.value.imag, "kind": mode.kind}
    moved = {} if mode.moved is None else {"on_finer_mesh": [mode.moved.real, mode.moved.imag]}
    return found | {"roughness": mode.roughness} | moved
