"""The grid by phase, as `runpp_3ph` sees it. Power is by phase, in MW and Mvar.

A port is a phase at which power is fed in, or for a delta element a pair of phases. With the ports' currents I, the
sequence voltages of all nodes are `by_slack @ vm + by_port @ I`. Every limited quantity is the square, or the real
part, of a phasor that is linear in those. The state has four of them in each block:

    a node              |Va|^2, |Vb|^2, |Vc|^2
    its sequences       |V1|^2, |V2|^2
    a branch's end      (loading / 100 %)^2 of each phase
    a slack             P and Q of the positive sequence, |V0|^2, |V2|^2
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from pandapower.auxiliary import pandapowerNet
from scipy.sparse.linalg import splu

from pp_eem.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pp_eem.common.layout import Layout
from pp_eem.errors import NetError
from pp_eem.grid.internals import Sequences, sequences
from pp_eem.grid.phase_data import PHASED, PHASES, stated_shares

WIDTH = 4
TURN = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])
"""From the sequences 0, 1 and 2."""
CONNECTIONS = {"wye": np.eye(3), "delta": np.eye(3) - np.roll(np.eye(3), 1, axis=1)}
"""The voltages of three ports, from those of the phases."""
MOST_VALUES = 2**25
"""Of `by_port`, which is dense: half a GB."""


@dataclass(frozen=True, eq=False)
class Phases:
    """Vectors of sequence voltages have all nodes of sequence 0, then of 1, then of 2."""

    bus_node: IntArray
    """-1 where the bus is not energised."""
    by_slack: ComplexArray
    by_port: ComplexArray
    at_ports: sp.csr_matrix
    """Gives the ports' voltages."""
    first_port: dict[str, IntArray]
    """By row of each table of `PHASED`: the first of the element's three ports; -1 if it has no effect."""
    port_is_at_slack: BoolArray
    stated_shares: FloatArray
    """By asymmetric sgen and phase, from its column `phase`; zero without that."""
    phasors: sp.csr_matrix
    """Gives those of the state, block after block."""
    end_element: IntArray
    """For each branch's end, the position in `Site.rated`."""
    source_g: FloatArray
    """By slack, the conductance behind it in the sequences 0 and 2."""
    branch_y: sp.csr_matrix
    """The admittances of the lines and transformers alone."""
    _last_reduced: dict[bytes, tuple[ComplexArray, ComplexArray]] = field(default_factory=dict)

    @property
    def nodes(self) -> int:
        """Their number, and so the first block of sequences."""
        return len(self.by_port) // 3

    @property
    def first_end(self) -> int:
        """The block of the first branch's end."""
        return 2 * self.nodes

    @property
    def first_slack(self) -> int:
        """The block of the first slack."""
        return self.first_end + len(self.end_element)

    @property
    def blocks(self) -> int:
        """The number of all blocks."""
        return self.first_slack + len(self.source_g)

    def reduced_to(self, ports: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """Return `by_port` for some ports, and what gives their own voltages. Most slots have those of the last."""
        if (key := ports.tobytes()) not in self._last_reduced:
            by_port = np.ascontiguousarray(self.by_port[:, ports])
            self._last_reduced.clear()
            self._last_reduced[key] = by_port, self.at_ports[ports] @ by_port
        return self._last_reduced[key]

    @cached_property
    def on_import(self) -> FloatArray:
        """By slack, what its block's entries count in its active power."""
        return np.column_stack([np.ones(len(self.source_g)), 0 * self.source_g, -3 * self.source_g, -3 * self.source_g])

    def fed_in(self, columns: Mapping[tuple[str, str], FloatArray]) -> ComplexArray:
        """Return the power at each port in one slot, as the net's columns give it."""
        power = np.zeros(self.at_ports.shape[0], dtype=complex)
        for table, first in self.first_port.items():
            if not len(rows := np.flatnonzero(first >= 0)):
                continue
            if table.startswith("asymmetric"):
                own = np.array([columns[table, f"p_{x}_mw"] + 1j * columns[table, f"q_{x}_mvar"] for x in PHASES])
            else:
                own = np.tile(columns[table, "p_mw"] + 1j * columns[table, "q_mvar"], (3, 1)) / 3
            sign = 1 if table.endswith("sgen") else -1
            np.add.at(power, first[rows] + np.arange(3)[:, None], (sign * own * columns[table, "scaling"])[:, rows])
        return power

    def shares(self, table: str, columns: Mapping[tuple[str, str], FloatArray]) -> FloatArray:
        """Return each phase's share of a plant's power, in a last axis. It is zero while nothing tells the phase."""
        if table == "sgen":
            return np.full((*columns[table, "p_mw"].shape, 3), 1 / 3)
        power = np.abs(np.stack([columns[table, f"p_{x}_mw"] for x in PHASES], axis=-1))
        total = power.sum(axis=-1, keepdims=True)
        return np.divide(power, total, out=np.broadcast_to(self.stated_shares, power.shape).copy(), where=total > 0)


def read_phases(net: pandapowerNet, options: Mapping[str, object], slack_buses: IntArray, rated: Layout) -> Phases:
    """Return them for a net that `require_phase_data` has passed. `slack_buses` are rows of `net.bus`."""
    grid = sequences(net, options)
    slacks = grid.bus_node[slack_buses]
    first_port, at_ports, port_node = _ports(net, grid)
    if at_ports.shape[0] * at_ports.shape[1] > MOST_VALUES:
        raise NetError(
            f"the net has {len(grid.base_kv):,} nodes and {at_ports.shape[0] // 3:,} with power, which is too large "
            "for unbalanced=True. Study one feeder at a time."
        )
    by_slack, by_port = _responses(grid, slacks, at_ports)
    end_element, loading, branch_y = _branches(net, grid, rated)
    nodes = len(grid.base_kv)
    to_blocks = np.zeros((2, WIDTH, 3), dtype=complex)
    to_blocks[0, :3] = TO_PHASES
    to_blocks[1, [0, 1], [1, 2]] = 1.0
    of_nodes = [_by_block([sp.identity(nodes)] * 3, weights) for weights in to_blocks]
    return Phases(
        bus_node=grid.bus_node,
        by_slack=by_slack,
        by_port=by_port,
        at_ports=at_ports,
        first_port=first_port,
        port_is_at_slack=np.isin(port_node, slacks),
        stated_shares=stated_shares(net),
        phasors=sp.vstack([*of_nodes, _by_block(loading, to_blocks[0]), _slack_blocks(grid, slacks)], format="csr"),
        end_element=end_element,
        source_g=grid.source_y[slacks].real,
        branch_y=branch_y,
    )


def _by_block(by_sequence: list[sp.spmatrix], weights: ComplexArray) -> sp.csr_matrix:
    """Return a block for each row of the three matrices, whose entries are these sums of the sequences."""
    parts = [sp.kron(matrix, weights[:, [k]], format="csr") for k, matrix in enumerate(by_sequence)]
    blocks = sp.hstack(parts, format="csr")
    blocks.eliminate_zeros()
    return blocks


def _ports(net: pandapowerNet, grid: Sequences) -> tuple[dict[str, IntArray], sp.csr_matrix, IntArray]:
    """Return `first_port`, `at_ports`, and each port's node."""
    places: dict[tuple[int, str], int] = {}
    first_port = {}
    for table in PHASED:
        elements = net[table]
        first_port[table] = np.full(len(elements), -1)
        node = grid.bus_node[net.bus.index.get_indexer(elements.bus)]
        for row in np.flatnonzero(elements.in_service.to_numpy(bool) & (node >= 0) & elements.type.isin(CONNECTIONS)):
            first_port[table][row] = places.setdefault((node[row], elements.type.iat[row]), 3 * len(places))
    nodes = len(grid.base_kv)
    at_ports = sp.lil_matrix((3 * len(places), 3 * nodes), dtype=complex)
    for (at, connection), first in places.items():
        at_ports[first : first + 3, at + nodes * np.arange(3)] = CONNECTIONS[connection] @ TO_PHASES
    return first_port, at_ports.tocsr(), np.repeat([at for at, _ in places], 3)


def _responses(grid: Sequences, slacks: IntArray, at_ports: sp.csr_matrix) -> tuple[ComplexArray, ComplexArray]:
    """Return `by_slack` and `by_port`. A slack is ideal only in the positive sequence."""
    nodes = len(grid.base_kv)
    admittance = sp.block_diag(grid.y_bus, format="csr")
    held = nodes + slacks
    free = np.setdiff1d(np.arange(3 * nodes), held)
    try:
        factors = splu(admittance[free][:, free].tocsc())
    except RuntimeError:
        raise NetError("a part of the net has no path to earth. Make pandapower.runpp_3ph(net) work first.") from None
    by_slack = np.zeros((3 * nodes, len(slacks)), dtype=complex)
    by_slack[held] = np.diag(np.exp(1j * grid.angle[slacks]))
    by_slack[free] = factors.solve(-(admittance[free][:, held] @ by_slack[held]))
    by_port = np.zeros((3 * nodes, at_ports.shape[0]), dtype=complex)
    by_port[free] = factors.solve(at_ports.conj().T.toarray()[free] / 3)
    return by_slack, by_port


def _branches(net: pandapowerNet, grid: Sequences, rated: Layout) -> tuple[IntArray, list[sp.spmatrix], sp.csr_matrix]:
    """Return `end_element`, the ends' currents over their ratings by sequence, and `branch_y`."""
    branches, elements, per_ka = [], [], []
    for table in ("line", "trafo"):
        own = [(place, branch.label) for place, branch in enumerate(grid.branches) if branch.table == table]
        rows = net[table].index.get_indexer([label for _, label in own])
        data = net[table].iloc[rows]
        if table == "line":
            rating_ka = np.tile(data.max_i_ka.to_numpy(float), (2, 1))
        else:
            rating_ka = data.sn_mva.to_numpy(float) / np.sqrt(3) / data[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T
        rating_ka = rating_ka * (data.df * data.parallel).to_numpy(float)
        branches += [place for place, _ in own]
        elements.append(rated.of[table].start + rows)
        per_ka.append(1 / np.where(rating_ka > 0, rating_ka, np.nan))
    ends = grid.ends[branches].T.ravel()
    scale = np.hstack(per_ka).ravel() * np.sqrt(3) / grid.base_kv[ends]
    currents = [sp.vstack([y[branches] for y in both], format="csr") for both in grid.y_ends]
    at_ends = sp.identity(len(grid.base_kv), format="csr")[ends]
    branch_y = sp.block_diag([at_ends.T @ current for current in currents], format="csr")
    is_rated = ~np.isnan(scale)
    loading = [sp.diags(scale[is_rated]) @ current[is_rated] for current in currents]
    return np.tile(np.concatenate(elements), 2)[is_rated], loading, branch_y


def _slack_blocks(grid: Sequences, slacks: IntArray) -> sp.csr_matrix:
    """P and Q are the real parts of their phasors, times the slack's voltage."""
    picked = sp.identity(len(grid.base_kv), format="csr")[slacks]
    current = sp.diags(3 * np.exp(-1j * grid.angle[slacks])) @ grid.y_bus[1][slacks]
    return _by_block([picked, current, picked], np.array([[0, 1, 0], [0, 1j, 0], [1, 0, 0], [0, 0, 1]]))
