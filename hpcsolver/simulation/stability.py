"""What [stability] does with each steady flow: its modes, the verdict and the onset. Collective."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsolver.boundaries.kind import Motion
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError
from hpcsolver.fem.equations import Equations
from hpcsolver.job.schema import Job
from hpcsolver.linear.solver import Diverged, LinearSolver
from hpcsolver.linearised.arnoldi import Pencil
from hpcsolver.linearised.modes import NEUTRAL, Mode, judged
from hpcsolver.linearised.onset import onset
from hpcsolver.linearised.search import Spectrum, fastest_rate, search
from hpcsolver.linearised.sensitivity import STEP, with_values
from hpcsolver.linearised.switching import switched
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import Newton
from hpcsolver.results.modes import stored_name
from hpcsolver.simulation.finer_mesh import confirmed
from hpcsolver.simulation.recorder import Findings, Recorder, Solved
from hpcsolver.storage import files
from hpcsolver.storage.history import table

CROWD = 48  # modes that are sought where false ones have left no room for the true
NEAR_AXIS = 0.5  # of 1/λ: false modes that decay faster than this are not dug through
GENUINE = {"true": 1, "undecided": 0, "false": -1}  # in the tables, which hold only numbers

Record = dict[str, Any]  # an entry of `stability` in summary.json


@dataclass(frozen=True)
class Examined:
    """One steady flow's modes."""

    spectrum: Spectrum
    modes: list[Mode]  # least stable first, the false ones too
    doubt: str  # why the modes that grow could not be confirmed
    rate: float  # the flow's fastest

    @property
    def growing(self) -> list[Mode]:
        """The true modes that grow."""
        return [mode for mode in self.modes if mode.grows and mode.kind == "true"]

    @property
    def verdict(self) -> tuple[str, str]:
        """`stable`, `unstable`, or `undecided` with the reason."""
        true = [mode for mode in self.modes if mode.kind == "true"]
        if any(mode.grows and (mode.moved is None or mode.moved.real > 0) for mode in true):
            return "unstable", ""
        if self.spectrum.doubt:
            return "undecided", self.spectrum.doubt
        noise = 10 * NEUTRAL * self.rate
        if any(mode.grows or (mode.moved or 0j).real > noise for mode in true):
            return "undecided", "a mode grows on only one of this mesh and a finer one"
        if any(mode.grows and mode.kind == "undecided" for mode in self.modes):
            return "undecided", f"a mode grows that the mesh does not resolve, and {self.doubt}"
        if self.modes and all(mode.grows for mode in self.modes):
            return "undecided", "so many false modes grow that they may hide a true one"
        return "stable", ""

    def listed(self, count: int) -> list[Mode]:
        """Return the least stable, though a true one that grows has the first claim to a place.

        False ones only fill the list up, and only if they decay.
        """
        kept = [mode for mode in self.modes if mode.kind != "false"]
        kept = sorted(kept, key=lambda mode: not (mode.grows and mode.kind == "true"))[:count]
        fill = [mode for mode in self.modes if mode.kind == "false" and not mode.grows]
        return sorted(kept + fill[: count - len(kept)], key=lambda mode: -mode.value.real)


class StabilityRun:
    """Examines one steady flow after another. All that it remembers is in the store."""

    def __init__(
        self, job: Job, linear: LinearSolver, recorder: Recorder, pause: Callable[[], None]
    ) -> None:
        assert job.stability is not None
        self.job, self.settings, self.recorder, self.pause = job, job.stability, recorder, pause
        self.linear, self.say = linear, recorder.progress.line

    def examine(self, solved: Solved) -> tuple[Solved, Findings]:
        """Return the flow to store, which is another if a mode was followed, and its modes."""
        job, place, earlier = (
            self.job,
            self.recorder.place,
            self.recorder.store.committed("stability"),
        )
        record: Record = {"value": solved.value}
        warnings = [] if earlier else self._limits()
        found = self._modes(solved)
        if self.settings.onset and not onset_of(earlier) and found.growing:
            try:
                record["onset"] = self._onset(solved, found.growing, earlier)
                if any(mode.grows and mode.kind == "undecided" for mode in found.modes):
                    warnings.append(
                        f"The onset may be earlier: for {place}, another mode grows that may be "
                        "true or false. Refine the mesh."
                    )
            except Diverged as cause:
                warnings.append(f"No onset was found before {place}: {cause}.")
        if self.settings.follow and found.growing and not found.growing[0].value.imag:
            try:
                self.say(
                    f"{place}: following the mode that grows at {found.growing[0].value.real:.6g}"
                )
                state = switched(self._newton(), solved.equations, solved.state, found.growing[0])
                solved, record["followed"] = solved._replace(state=state), True
                found = self._modes(solved)
            except Diverged as cause:
                warnings.append(f"For {place}, the growing mode could not be followed: {cause}.")

        verdict, reason = found.verdict
        modes, (low, high) = found.listed(self.settings.count), found.spectrum.frequencies
        failed = verdict == "undecided" and bool(found.spectrum.doubt)
        record |= {
            "verdict": verdict,
            "reason": reason,
            "converged": not found.spectrum.doubt,
            "frequencies": [low, high],
            "modes": [_described(mode) for mode in modes],
        }
        if reason:
            cure = (
                "Raise stability.max_solves, or narrow stability.frequency"
                if failed
                else "Refine the mesh"
            )
            warnings.append(f"The stability of {place} is undecided: {reason}. {cure}.")
        elif found.spectrum.doubt:
            warnings.append(f"For {place}, more modes may grow: {found.spectrum.doubt}.")
        self.say(f"{place} is {verdict}, for frequencies from {low:.3g} to {high:.3g}")
        for mode in modes:
            self.say(
                f"  {mode.kind + ':':<11}growth rate {mode.value.real:<15.7g}"
                f"frequency {mode.value.imag:.7g}"
            )

        def rows(pairs: Sequence[tuple[complex, str]]) -> list[list[float]]:
            first = [] if solved.value is None else [solved.value]
            return [[*first, value.real, value.imag, GENUINE[kind]] for value, kind in pairs]

        columns = [*filter(None, [job.swept]), "growth_rate", "frequency", "genuine"]
        unknown = [(complex(np.nan, np.nan), "undecided")] * failed
        rest = [(estimate.value, "undecided") for estimate in found.spectrum.others]
        whole = sorted([(m.value, m.kind) for m in found.modes] + rest, key=lambda m: -m[0].real)
        tables = [
            table(
                files.EIGENVALUES, columns, rows([*unknown, *((m.value, m.kind) for m in modes)])
            ),
            table(files.SPECTRUM, columns, rows(whole)),
        ]
        lists = {"stability": [record], "tables": tables}
        return solved, Findings(self._fields(solved, modes, found.rate), lists, warnings)

    def finish(self) -> None:
        """Raise ConvergenceError if the eigensolver has left some flow undecided."""
        records = self.recorder.store.committed("stability")
        is_stable = all(r["verdict"] == "stable" and "followed" not in r for r in records)
        if self.settings.onset and is_stable:
            self.say("There is no onset: every flow of the sweep is stable.")
        for record in records:
            if record["verdict"] == "undecided" and not record["converged"]:
                at = f" at {self.job.swept} = {record['value']:.6g}" if self.job.swept else ""
                raise ConvergenceError(
                    f"The flow{at} was found, but its stability is undecided: {record['reason']}. "
                    "Raise stability.max_solves, or narrow stability.frequency."
                )

    def _newton(self) -> Newton:
        return Newton(self.linear, lambda _: self.pause())

    def _limits(self) -> list[str]:
        flow = self.linear.flow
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
        settings, fluid = self.settings, solved.equations.fluid.at_base_temperature()
        count = 2 * settings.count + 2 if fluid.modes else settings.count
        with closing(Pencil(self.linear, solved.equations, solved.state, self.pause)) as pencil:
            rate = fastest_rate(pencil)

            def least_stable(count: int) -> tuple[Spectrum, list[Mode]]:
                spectrum = search(pencil, count, settings.frequency, settings.max_solves)
                return spectrum, [judged(pencil, *mode, rate) for mode in spectrum.modes]

            spectrum, modes = least_stable(count)
            is_crowded = (
                len(modes) >= count
                and sum(mode.kind != "false" for mode in modes) < settings.count
                and modes[-1].value.real * fluid.longest_time > -NEAR_AXIS
            )
            if is_crowded and count < CROWD and not spectrum.doubt:
                deeper = least_stable(CROWD)
                spectrum, modes = (spectrum, modes) if deeper[0].doubt else deeper

        doubt = 'stability.finer_mesh is "never"'
        if settings.finer_mesh == "always":
            places = [k for k, mode in enumerate(modes) if mode.kind != "false"]
            places = [k for n, k in enumerate(places) if n < settings.count or modes[k].grows]
        else:
            places = [k for k, mode in enumerate(modes) if mode.grows and mode.kind != "true"]
        if places and settings.finer_mesh != "never":
            self.say(f"{self.recorder.place}: checking the modes on a mesh with halved edges")
            try:
                checked = confirmed(self.job, solved, [modes[k] for k in places], self.pause)
                for k, mode in zip(places, checked, strict=True):
                    modes[k] = mode
                doubt = "on a finer mesh another grows in its place"
            except Diverged as cause:
                doubt = f"the check on a finer mesh failed: {cause}"
        return Examined(spectrum, modes, doubt, rate)

    def _onset(self, solved: Solved, growing: Sequence[Mode], earlier: Sequence[Record]) -> Record:
        job, swept = self.job, self.job.swept
        assert swept is not None and solved.value is not None
        if not earlier or earlier[-1]["verdict"] == "unstable" or earlier[-1].get("followed"):
            raise Diverged("the sweep has no stable flow just before it. Start it from one")

        def family(value: float) -> Equations:
            return with_values(solved.equations, job.values({swept: value}))

        before = earlier[-1]
        hints = [
            complex(mode["growth_rate"], mode["frequency"])
            for mode in before["modes"]
            if mode["kind"] != "false"
        ]
        branch = Branch(self._newton(), family, (solved.value, solved.state))
        at, value = onset(
            branch, growing, before["value"], hints, self.pause, self.settings.max_solves
        )
        self.say(f"Onset: {swept} = {at:.7g}, with the frequency {value.imag:.7g}")
        return {"value": at, "frequency": value.imag}

    def _fields(self, solved: Solved, modes: Sequence[Mode], rate: float) -> dict[str, Floats]:
        """Return what each mode adds to the stored fields. Every frame has the same names."""
        equations, state, measure = solved.equations, solved.state, self.recorder.measure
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


def onset_of(records: Sequence[Record]) -> Record | None:
    """Return `onset` for summary.json."""
    return next((record["onset"] for record in records if "onset" in record), None)


def _described(mode: Mode) -> Record:
    found = {"growth_rate": mode.value.real, "frequency": mode.value.imag, "kind": mode.kind}
    moved = {} if mode.moved is None else {"on_finer_mesh": [mode.moved.real, mode.moved.imag]}
    return found | {"roughness": mode.roughness} | moved
