"""What [stability] does with each steady flow: its modes, the verdict and the onset. Collective."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsolver.analyses.analysis import Analysis, Findings, Run
from hpcsolver.analyses.stability.disturbances import Disturbances, plan_for_waves
from hpcsolver.analyses.stability.examined import MORE_SOLVES, SOLVABLE, Examined, examined
from hpcsolver.analyses.stability.mode_fields import mode_fields
from hpcsolver.boundaries.kind import Motion
from hpcsolver.fem.equations import Equations, with_values
from hpcsolver.job.schema import Job
from hpcsolver.linearised.modes import Mode
from hpcsolver.linearised.onset import Follower, Point, critical, onset
from hpcsolver.nonlinear.continuation import Branch
from hpcsolver.nonlinear.newton import Failure, Newton, Solution
from hpcsolver.nonlinear.pseudo_time import switched
from hpcsolver.nonlinear.solved import Solved
from hpcsolver.planning.estimate import Cost
from hpcsolver.storage import files
from hpcsolver.storage.history import table

GENUINE = {"true": 1, "undecided": 0, "false": -1}  # in the tables, which hold only numbers
ORDER = ("unstable", "undecided", "stable")  # of the wavenumbers' verdicts, the first is the flow's

Record = dict[str, Any]  # an entry of `stability` in summary.json
Found = dict[float, Examined]  # by wavenumber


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
        self.disturbances, self.wavenumbers = Disturbances(run), self.settings.wavenumber or (0.0,)

    def starting(self) -> Findings:
        if any(self.wavenumbers):
            plan_for_waves(self.plan).refuse_if_too_large()
        return Findings()

    def examine(self, solved: Solved) -> Findings:
        """Return a flow's modes; or if one is followed, the flow that it leads to and its modes."""
        with closing(self.disturbances):
            return self._examine(solved)

    def _examine(self, solved: Solved) -> Findings:
        place, earlier = solved.place, self.store.committed("stability")
        record: Record = {"value": solved.value}
        warnings = [] if earlier else self._limits()
        found, instead = self._modes(solved), None
        if self.settings.onset:
            record |= self._onsets(solved, found, earlier, warnings)
        growing = [mode for own in found.values() for mode in own.growing]
        fastest = max(growing, key=lambda mode: mode.value.real, default=None)
        if self.settings.follow and fastest and not fastest.value.imag:
            if other := self._followed(solved, fastest):
                instead, record["followed"] = other.state, True
                found = self._modes(solved := replace(solved, state=instead))
            else:
                warnings.append(
                    f"For {place}, the growing mode could not be followed: {other.cause}."
                )

        count, first = self.settings.count, next(iter(found.values()))
        verdict, reason, cure = min(
            (own.verdict for own in found.values()),
            key=lambda said: (ORDER.index(said[0]), said[2] not in (MORE_SOLVES, SOLVABLE)),
        )
        modes = [mode for own in found.values() for mode in own.listed(count)]
        modes.sort(key=lambda mode: -mode.value.real)
        low, high = self.settings.frequency or first.spectrum.frequencies
        doubt = next(filter(None, (own.spectrum.doubt for own in found.values())), "")
        record |= {
            "verdict": verdict,
            "reason": reason,
            "cure": cure,
            "converged": not doubt,
            "frequencies": [low, high],
            "modes": [self._described(mode) for mode in modes],
        }
        if reason:
            warnings.append(f"The stability of {place} is undecided: {reason}. {cure}.")
        elif doubt:
            warnings.append(f"For {place}, more modes may grow: {doubt}.")
        span = (
            f"frequencies from {low:.3g} to {high:.3g}" if low < high else f"the frequency {low:g}"
        )
        self.say(f"{place} is {verdict}, for {span}")
        for mode in modes:
            self.say(
                f"  {mode.kind + ':':<11}growth rate {mode.value.real:<15.7g}"
                f"frequency {mode.value.imag:.7g}{self._at(mode.wavenumber)}"
            )
        waves = self.disturbances.waves if any(self.wavenumbers) else None
        fields = mode_fields(self.gauge, waves, solved, modes, count, first.rate)
        tables = self._tables(solved, found, modes)
        return Findings(tables, {"stability": [record]}, fields, warnings, instead=instead)

    def _tables(self, solved: Solved, found: Found, modes: Sequence[Mode]) -> list[Record]:
        """A search that has failed leaves a row of NaN."""
        columns = [*filter(None, [self.job.swept]), "growth_rate", "frequency", "genuine"]
        columns += ["wavenumber"] * bool(self.settings.wavenumber)
        first, nan = [] if solved.value is None else [solved.value], complex(np.nan, np.nan)
        failed = [k for k, own in found.items() if own.verdict[2] in (MORE_SOLVES, SOLVABLE)]
        listed = [(nan, "undecided", k) for k in failed]
        listed += [(mode.value, mode.kind, mode.wavenumber) for mode in modes]
        whole = [(mode.value, mode.kind, k) for k, own in found.items() for mode in own.modes]
        whole += [
            (e.value, "undecided", k) for k, own in found.items() for e in own.spectrum.others
        ]
        whole.sort(key=lambda row: -row[0].real)
        return [
            table(
                name,
                columns,
                [[*first, v.real, v.imag, GENUINE[kind], k][: len(columns)] for v, kind, k in rows],
            )
            for name, rows in ((files.EIGENVALUES, listed), (files.SPECTRUM, whole))
        ]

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
        if mode.wavenumber:
            return Failure("it varies across the 2D mesh, and needs one in 3D")
        if self.flow.is_standing:
            return Failure("no inflow feeds the free surface. Start a transient run from the mode")
        start = Solution(solved.equations, solved.state)
        return switched(self._newton(solved), start, mode.shape.real, mode.value.real)

    def _newton(self, solved: Solved) -> Newton:
        controls = {name: solved.equations.regime.values[name] for name in self.job.control}
        return self.run.ready.newton(self.run.linear, lambda _: self.run.pause(), controls)

    def _limits(self) -> list[str]:
        flow = self.flow
        if self.job.control:
            self.say(f"Disturbances leave {', '.join(self.job.control)} as [control] has found it.")
        if flow.part.dim == 2 and not self.settings.wavenumber:
            shape = "axisymmetric" if flow.part.axisymmetric else "planar"
            self.say(f"The mesh is 2D, so only {shape} disturbances are tried.")
        names = [*flow.problem.boundaries_with(Motion.MIRRORED)]
        if flow.part.axisymmetric and self.settings.wavenumber:  # the axis is no mirror then
            on = {name: flow.sides[name].contacts.points[:, 1] for name in names}
            names = [name for name in names if flow.largest(on[name])]
        mirrors, cure = (
            ", ".join(map(repr, names)),
            "mesh the whole flow, without a symmetry boundary",
        )
        if flow.part.axisymmetric and not self.settings.wavenumber:
            cure = "give stability.wavenumber = [0, 1, 2]"
        return [
            f"Only disturbances that are symmetric about {mirrors} were tried. To try those that "
            f"break the symmetry, {cure}."
        ] * bool(mirrors)

    def _modes(self, solved: Solved) -> Found:
        return {k: examined(self.run, self.disturbances, solved, k) for k in self.wavenumbers}

    def _at(self, wavenumber: float) -> str:
        return f", at the wavenumber {wavenumber:.5g}" * bool(self.settings.wavenumber)

    def _onsets(
        self, solved: Solved, found: Found, earlier: Sequence[Record], warnings: list[str]
    ) -> Record:
        """Return the onset of each wavenumber that has begun to grow, and any first of all."""
        job, swept, place = self.job, self.job.swept, solved.place
        assert swept is not None and solved.value is not None
        known = {p["wavenumber"] for record in earlier for p in record.get("neutral", ())}
        is_first, points = not _onset_of(earlier), dict[float, Point]()

        def family(value: float) -> Equations:
            controls = {name: solved.equations.regime.values[name] for name in job.control}
            return with_values(solved.equations, job.values({swept: value} | controls))

        def branch() -> Branch:
            start = Solution(solved.equations, solved.state)
            return Branch(self._newton(solved), family, solved.value or 0.0, start)

        def follower(k: float) -> Follower:
            is_crowded = found[k].spectrum.is_crowded
            return Follower(self.disturbances.pencil, self.settings.max_solves, is_crowded)

        for k, own in found.items():
            if not own.growing or k in known or not (is_first or self.settings.wavenumber):
                continue
            before: Record = earlier[-1] if earlier else {"followed": True, "modes": []}
            modes = [m for m in before["modes"] if abs(m.get("wavenumber", 0)) == k]
            grew = any(m["growth_rate"] > 0 and m["kind"] == "true" for m in modes)
            point: Point | Failure
            if before.get("followed") or (grew and before["verdict"] == "unstable"):
                point = Failure("the sweep has no stable flow just before it. Start it from one")
            else:
                hints = [
                    complex(m["growth_rate"], m["frequency"]) for m in modes if m["kind"] != "false"
                ]
                point = onset(branch(), own.growing, before["value"], hints, follower(k))
            if point:
                points[k] = point
            else:
                warnings.append(f"No onset was found before {place}{self._at(k)}: {point.cause}.")
        neutral = [{"wavenumber": k} | _entry(point) for k, point in points.items()]
        record: Record = {"neutral": neutral} if neutral and self.settings.wavenumber else {}
        if not (points and is_first):
            return record
        k, point = max(points.items(), key=lambda item: abs(item[1].at - (solved.value or 0.0)))
        if k and len(self.wavenumbers) > 1 and not self.flow.part.axisymmetric:
            low = max((other for other in self.wavenumbers if other < k), default=k)
            high = min((other for other in self.wavenumbers if other > k), default=k)
            if best := critical(branch(), point, found[k].growing, (low, high), follower(k)):
                point, k = best
            else:
                warnings.append(f"The critical wavenumber was not found: {best.cause}.")
            if np.isclose(k, [min(self.wavenumbers), max(self.wavenumbers)], rtol=0.01).any():
                warnings.append(
                    f"The onset is earliest at the end of stability.wavenumber, {k:.3g}, and may "
                    "be earlier beyond it. Add wavenumbers there."
                )
        at, frequency = point.at, point.value.imag
        self.say(f"Onset: {swept} = {at:.7g}, with the frequency {frequency:.7g}{self._at(k)}")
        if any(m.grows and m.kind == "undecided" for own in found.values() for m in own.modes):
            warnings.append(
                f"The onset may be earlier: for {place}, another mode grows that may be true or "
                "false. Refine the mesh."
            )
        return record | {"onset": _entry(point) | ({"wavenumber": k} if record else {})}

    def _described(self, mode: Mode) -> Record:
        """The wavenumber is negative if the mode goes as e^(σt - ikθ)."""
        found: Record = {"growth_rate": mode.value.real, "frequency": mode.value.imag}
        if self.settings.wavenumber:
            sense = self.disturbances.waves.amplitude(mode.shape)[1] if mode.wavenumber else 1
            found["wavenumber"] = sense * mode.wavenumber
        moved = {} if mode.moved is None else {"on_finer_mesh": [mode.moved.real, mode.moved.imag]}
        return found | {"kind": mode.kind, "roughness": mode.roughness} | moved


def _entry(point: Point) -> Record:
    return {"value": point.at, "frequency": point.value.imag}


def _onset_of(records: Sequence[Record]) -> Record | None:
    return next((record["onset"] for record in records if "onset" in record), None)
