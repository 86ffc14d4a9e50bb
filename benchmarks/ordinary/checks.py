"""Compares what an ordinary job's monitors read with developed flow."""

from typing import NamedTuple

TOLERANCE = 0.02  # what an engineer asks of a first mesh
MEMORY_MARGIN = 2  # on the estimate of undeveloped flow, which is linear and keeps the streamlines
ENTRY_RATE = 0.5  # of stretching, in the land's U/H: the speed changes within about a full width


class Check(NamedTuple):
    name: str
    error: float  # relative
    allowed: float

    @property
    def passed(self):
        return abs(self.error) <= self.allowed


def compare(job, value, monitors):
    """Return the checks of one row of monitors, and the land's developed flow at its flow rate."""
    channels = job.die.channels
    flow_rates = {channel: monitors[f"{channel.name}_flow"] for channel in channels}
    if not all(flow_rate > 0 for flow_rate in flow_rates.values()):
        return [Check("direction", -1, TOLERANCE)], None
    entering = sum(flow_rates[channel] for channel in channels if channel.is_inlet)
    leaving = sum(flow_rates.values()) - entering
    asked = entering if job.drive == "pressure" else value
    checks = [Check("flow rate", leaving / asked - 1, TOLERANCE)]

    try:
        flows = {channel: job.developed(channel, flow_rates[channel]) for channel in channels}
    except ValueError:  # a plateau in the flow curve, and a flow rate far along it
        return [*checks, Check("runaway", 1, TOLERANCE)], None
    land = flows[job.die.land]
    memories = {channel: _memory(job, channel, flows[channel], land) for channel in channels}
    softening = job.softening(land)
    error = monitors["wall_stress"] / land.wall_stress - 1
    checks.append(Check("wall stress", error, TOLERANCE + memories[job.die.land][0] + softening))

    # Carried from a gauge to its opening by developed flow, the pressure must be the one set there.
    # Whatever an opening swallows is missing from the die, or added to what the user reads.
    mismatches, leeways, drop = {True: [0], False: [0]}, {True: [0], False: [0]}, 0
    for channel, flow in flows.items():
        friction = flow.pressure_gradient * job.unit * (channel.length - sum(channel.gauge) / 2)
        pressure = monitors[f"{channel.name}_pressure"] + (1 if channel.is_inlet else -1) * friction
        drop = max(drop, pressure)
        if not channel.is_inlet or job.drive == "pressure":
            share, tension = memories[channel]
            mismatches[channel.is_inlet].append(pressure - value * channel.is_inlet)
            undeveloped = (share + softening) * friction + tension
            leeways[channel.is_inlet].append(flow.pressure_spread + undeveloped)
    drop = value if job.drive == "pressure" else drop
    if drop <= 0:
        return [*checks, Check("direction", -1, TOLERANCE)], land
    error = (max(mismatches[True], key=abs) - max(mismatches[False], key=abs)) / drop
    leeway = (max(leeways[True]) + max(leeways[False])) / drop
    return [*checks, Check("pressure", error, TOLERANCE + leeway)], land


def _memory(job, channel, flow, land):
    """Return what the die may leave at a gauge: a share of the wall stress, and a tension."""
    if channel.is_inlet:
        return 0, 0  # the fluid enters developed
    rate = ENTRY_RATE * land.mean_velocity / land.half_width
    start, end = (job.unit * distance for distance in channel.gauge)
    stresses, tensions = zip(*(flow.memory(s, rate, start, end) for s in job.die.strains))
    return MEMORY_MARGIN * max(stresses) / flow.wall_stress, MEMORY_MARGIN * max(tensions)
