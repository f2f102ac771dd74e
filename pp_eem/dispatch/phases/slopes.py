"""How the limited quantities change with the setpoints x = (p, q), to the second order.

Each port keeps `U * conj(I) = S`. So `conj(I) * Z dI + U * conj(dI) = dS` gives the currents' slopes, and one solve
with the transposed system gives the curvature that the power flow adds to any sum of quantities.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve

from pp_eem.common.arrays import ComplexArray, FloatArray
from pp_eem.dispatch.phases.grid import Flow, PhaseGrid


class Slopes:
    """Those at one power flow. A sum is given by its weights on the entries of the state."""

    def __init__(self, grid: PhaseGrid, flow: Flow) -> None:
        self._grid = grid
        self._ports = len(flow.current)
        on_change = np.conj(flow.current)[:, None] * grid.impedance
        on_conjugate = np.diag(flow.voltage)
        both, apart = on_change + on_conjugate, on_change - on_conjugate
        self._factors = lu_factor(np.block([[both.real, -apart.imag], [both.imag, apart.real]]), check_finite=False)
        power = np.kron(np.eye(2), grid.shares * grid.base_mva)
        self._by_x = self._as_complex(lu_solve(self._factors, power, check_finite=False))
        self._on_phasor = np.where(grid.on_real == 0, 2 * np.conj(flow.phasors), grid.on_real)

    def _as_complex(self, stacked: FloatArray) -> ComplexArray:
        return stacked[: self._ports] + 1j * stacked[self._ports :]

    def change(self, step: FloatArray) -> FloatArray:
        """Return that of each entry, to the first order."""
        grid = self._grid
        return (self._on_phasor * (grid.phases.phasors @ (grid.by_port @ (self._by_x @ step)))).real  # type: ignore[no-any-return]

    def gradients(self, sums: sp.csr_matrix) -> FloatArray:
        """Return a row for each sum."""
        on_phasors = sp.csr_matrix((sums.data * self._on_phasor[sums.indices], sums.indices, sums.indptr), sums.shape)
        return (on_phasors @ self._grid.phases.phasors @ self._grid.by_port @ self._by_x).real  # type: ignore[no-any-return]

    def gradient(self, weights: FloatArray) -> FloatArray:
        """Return that of one sum."""
        return (self._on_current(weights) @ self._by_x).real

    def _on_current(self, weights: FloatArray) -> ComplexArray:
        return (weights * self._on_phasor) @ self._grid.phases.phasors @ self._grid.by_port  # type: ignore[no-any-return]

    def hessian(self, weights: FloatArray) -> FloatArray:
        """Return that of one sum."""
        grid = self._grid
        on_current = self._on_current(weights)
        stacked = np.concatenate([on_current.real, -on_current.imag])
        adjoint = self._as_complex(lu_solve(self._factors, stacked, trans=1, check_finite=False))
        squares = np.flatnonzero((weights != 0) & (grid.on_real == 0))
        by_current = grid.phases.phasors[squares] @ grid.by_port
        in_currents = (by_current.conj().T * weights[squares]) @ by_current - np.conj(adjoint)[:, None] * grid.impedance
        half = (self._by_x.conj().T @ in_currents @ self._by_x).real
        return half + half.T  # type: ignore[no-any-return]
