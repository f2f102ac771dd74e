"""An unbalanced grid in one slot. `grid/phases.py` explains its ports and its state."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import ComplexArray, FloatArray
from pp_eem.dispatch.capability import Capability
from pp_eem.grid.feeder import flow_units
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.phases import WIDTH, Phases
from pp_eem.grid.site import Site

LAST_CHANGE_PU = 1e-13
MOST_ITERATIONS = 300


class Flow(NamedTuple):
    """A solution of the power flow; all NaN if there is none."""

    current: ComplexArray
    """Into each port, like `voltage`."""
    voltage: ComplexArray
    sequences: ComplexArray
    phasors: ComplexArray
    entries: FloatArray
    """Of the state, block after block."""


@dataclass(frozen=True)
class PhaseGrid:
    """The part of `SlotGrid` that a policy with foresight needs. It has only the ports that may carry power."""

    phases: Phases
    by_port: ComplexArray
    impedance: ComplexArray
    idle: ComplexArray
    """The sequence voltages without any current, like the ports' own in `idle_at_ports`."""
    idle_at_ports: ComplexArray
    fixed: ComplexArray
    """By port, the power that is fed in beside the inverters'."""
    shares: FloatArray
    """By port and inverter."""
    reaches_grid: FloatArray
    """By inverter: 1, but 0 at a slack's bus, whose power `runpp_3ph` does not count in the import."""
    on_real: FloatArray
    """By entry of the state: its factor on the phasor's real part. Where that is zero, the entry is the square."""
    base_mva: float = 1.0

    @classmethod
    def of(cls, site: Site, inputs: Inputs) -> "PhaseGrid":
        """Return the site under one slot's inputs."""
        phases = site.phases
        assert phases is not None
        shares = np.zeros((len(phases.port_is_at_slack), len(site.inverters)))
        for name, group in site.inverters.groups.items():
            if len(live := np.flatnonzero(group.live)):
                ports = phases.first_port[group.table][group.rows[live], None] + np.arange(3)
                inverters = site.inverters.of[name].start + live[:, None]
                shares[ports, inverters] = phases.shares(group.table, inputs.columns)[group.rows[live]]
        fixed = phases.fed_in(inputs.columns) - shares @ (inputs.available + 1j * inputs.own_q)
        ports = np.flatnonzero((fixed != 0) | shares.any(axis=1))
        by_port, impedance = phases.reduced_to(ports)
        vm_pu = np.sqrt(inputs.v_root)
        idle = phases.by_slack @ vm_pu
        on_real = np.zeros((phases.blocks, WIDTH))
        on_real[phases.first_slack :, :2] = vm_pu[:, None]
        return cls(
            phases=phases,
            by_port=by_port,
            impedance=impedance,
            idle=idle,
            idle_at_ports=(phases.at_ports @ idle)[ports],
            fixed=fixed[ports],
            shares=shares[ports],
            reaches_grid=shares[~phases.port_is_at_slack].sum(axis=0),
            on_real=on_real.ravel(),
        )

    def flow(self, p: FloatArray, q: FloatArray) -> Flow:
        """Return the power flow under these setpoints, by iterating on the ports alone."""
        power = self.fixed + self.shares @ (p + 1j * q) * self.base_mva
        voltage = self.idle_at_ports
        with np.errstate(all="ignore"):
            for _ in range(MOST_ITERATIONS):
                current = np.conj(power / voltage)
                before, voltage = voltage, self.idle_at_ports + self.impedance @ current
                if not np.abs(voltage - before).max(initial=0.0) > LAST_CHANGE_PU:
                    break
            else:
                current = current * np.nan
        sequences = self.idle + self.by_port @ current
        phasors = self.phases.phasors @ sequences
        entries = np.where(self.on_real == 0, phasors.real**2 + phasors.imag**2, self.on_real * phasors.real)
        return Flow(current, voltage, sequences, phasors, entries)

    def power_flow(self, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the state; all NaN if the grid cannot carry these setpoints."""
        return self.state_of(self.flow(p, q))

    def state_of(self, flow: Flow) -> FloatArray:
        """Return it on the grid's base."""
        return flow.entries.reshape(-1, WIDTH) / self.state_units(self.base_mva)

    def size_mva(self, capability: Capability) -> float:
        """Return the size of all demand and of all that the inverters can do, together."""
        p_reach = np.maximum(np.abs(capability.p_min), np.abs(capability.p_max))
        q_reach = np.maximum(np.abs(capability.q_min), np.abs(capability.q_max))
        return float(np.abs(self.fixed).sum() + np.hypot(p_reach, q_reach).sum())

    def voltages(self, state: FloatArray) -> FloatArray:
        """Return those at `Site.points`, in pu; NaN at a dead bus."""
        node = self.phases.bus_node
        return np.sqrt(np.where(node[:, None] < 0, np.nan, state[node, :3])).ravel()

    def imports_mw(self, state: FloatArray) -> FloatArray:
        """Return what each slack feeds in."""
        return (state[self.phases.first_slack :] * self.phases.on_import).sum(axis=1)  # type: ignore[no-any-return]

    def import_mw(self, p: FloatArray, state: FloatArray) -> float:
        """Return what all slacks together feed in."""
        return float(self.imports_mw(state).sum())

    def state_units(self, base_mva: float) -> FloatArray:
        """Return those of an inverter's block, which the grid's blocks share."""
        return flow_units(base_mva)

    def rebased(self, base_mva: float) -> "PhaseGrid":
        """Return the same grid, for setpoints and states per unit on another base."""
        return replace(self, base_mva=base_mva)
