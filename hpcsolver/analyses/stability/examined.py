"""The modes of one steady flow at one wavenumber, and what they say of it. Collective."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

from hpcsolver.analyses.analysis import Run
from hpcsolver.analyses.stability.disturbances import Disturbances
from hpcsolver.analyses.stability.finer_mesh import confirmed
from hpcsolver.linearised.band import Spectrum, oscillates
from hpcsolver.linearised.modes import Mode, damping, judged
from hpcsolver.linearised.search import fastest_rate, merge, nearest, search, widened
from hpcsolver.linearised.tables import Stability
from hpcsolver.nonlinear.newton import Failure
from hpcsolver.nonlinear.solved import Solved

CROWD = 48  # modes that are sought where false ones have left no room for the true
AMONG_FALSE = 10  # modes that are sought near a point, at least, since false ones may be nearer
NEAR_AXIS = 0.5  # of 1/λ: false modes that decay faster than this are not dug through
MOST_CHECKED = 3  # modes of a crowd that are sought on a finer mesh, each with a shift of its own

MORE_SOLVES = "Raise stability.max_solves, or narrow stability.frequency"
SOLVABLE = 'Check that a wall holds the fluid, and try solver.preset = "direct" or more memory'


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


def examined(run: Run, disturbances: Disturbances, solved: Solved, wavenumber: float) -> Examined:
    """Return the modes of a steady flow, checked on a finer mesh where that is needed."""
    assert run.ready.job.stability is not None
    settings, fluid = run.ready.job.stability, solved.equations.regime.typical_fluid
    count = 2 * settings.count + 2 if fluid.modes else settings.count
    with closing(disturbances.pencil(solved.equations, solved.state, wavenumber)) as pencil:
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
            modes = [
                replace(judged(pencil, *mode, rate), wavenumber=wavenumber)
                for mode in spectrum.modes
            ]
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
    places = _to_check(settings, modes, spectrum.is_crowded)
    if places and settings.finer_mesh != "never":
        run.log.line(f"{solved.place}: checking the modes on a mesh with halved edges")
        checked = confirmed(
            run, solved, [modes[k] for k in places], pencil.flow, spectrum.is_crowded
        )
        if isinstance(checked, Failure):
            doubt = f"the check on a finer mesh failed: {checked.cause}"
        else:
            doubt = "a finer mesh neither confirms it nor rules it out"
            for k, mode in zip(places, checked, strict=True):
                modes[k] = mode
    return Examined(spectrum, modes, doubt, rate, damped, settings)


def _to_check(settings: Stability, modes: Sequence[Mode], is_crowded: bool) -> list[int]:
    """Return the places of the modes that a finer mesh should judge."""
    kept = [k for k, mode in enumerate(modes) if mode.kind != "false"]
    places = [
        k for k in kept if not modes[k].is_sure or (modes[k].grows and modes[k].kind != "true")
    ]
    if settings.finer_mesh == "always":
        places = sorted({*places, *kept[: settings.count], *(k for k in kept if modes[k].grows)})
    elif any(mode.grows and mode.is_sure and mode.kind == "true" for mode in modes):
        # The verdict is known. An onset may still hang on another mode that grows.
        places = [k for k in places if modes[k].grows and not is_crowded]
    if is_crowded and any(oscillates(modes[k].value) for k in places):
        places.sort(key=lambda k: (not modes[k].grows, modes[k].roughness))
        del places[max(MOST_CHECKED, settings.count * (settings.finer_mesh == "always")) :]
    return places
