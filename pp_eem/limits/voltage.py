"""Each bus's voltage: a band on average, and a wider one in every slot."""

import math
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.dispatch.model import Forms
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows, by_element
from pp_eem.settings import Limits, Settings
from pp_eem.settings.limits import Band

DEFAULT_BAND = (0.95, 1.05)
HARD_MARGIN = 0.01
NO_LIMIT_PU = 2.0
"""What pandapower writes for a bus without an upper limit. It sizes the cap where there is no hard limit."""
VM_TOLERANCE_PU = 1e-4


class Voltage(Kind):
    table, unit = "bus", "pu"
    value_format = limit_format = ".5f"
    weight, near = 1.0, 0.04

    def __init__(self, name: str, wording: str, sign: float) -> None:
        self.name, self.wording, self.sign = name, wording, sign
        self.eased_by_output = sign < 0

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows:
        average, hard = bands(site, settings.limits)
        side, slots = int(self.sign > 0), settings.in_slots(settings.limits.max_excursion)
        form = forms.squared_voltage(np.flatnonzero(site.limited))
        return Rows(
            site.buses,
            form.coefficients.times(self.sign),
            hard=hard[side],
            average=average[side],
            cap=self.cap(average[side], hard[side], slots),
            cap_slots=slots,
            max_tightening=np.minimum(average[1] ** 2 - average[0] ** 2, 1.0) / 2,  # to the middle of the band
            sensitivity=form.sensitivity,
        )

    def cap(self, average: FloatArray, hard: FloatArray, slots: float) -> FloatArray:
        return (self.quantity(np.minimum(hard, NO_LIMIT_PU)) - self.quantity(np.minimum(average, NO_LIMIT_PU))) * slots

    def measure(self, true: Any) -> Any:
        return true.vm_pu

    def tolerance(self, limit: Any) -> float:
        return VM_TOLERANCE_PU


VM_HIGH = Voltage("vm_high", "upper voltage limit", 1.0)
VM_LOW = Voltage("vm_low", "lower voltage limit", -1.0)
VOLTAGES = (VM_HIGH, VM_LOW)


def bands(site: Site, limits: Limits) -> tuple[FloatArray, FloatArray]:
    """The average and the hard band, each (2, buses) with the low side first; NaN at a slack."""
    given_average, given_hard = given_band(site, limits, "vm_avg_pu"), given_band(site, limits, "vm_hard_pu")
    default = first_known(net_band(site), np.array(DEFAULT_BAND)[:, None])
    # A hard band that the user gave outranks an average band that they did not.
    average = first_known(given_average, np.fmin(np.fmax(default, given_hard[0]), given_hard[1]))
    hard = first_known(given_hard, np.maximum(average + np.array([[-HARD_MARGIN], [HARD_MARGIN]]), 0.0))
    if (wrong := (average[0] > average[1]) & site.limited).any():
        raise SettingsError(
            f"the lower voltage limit is above the upper one at {named('bus', site.buses[wrong])}. "
            "Correct min_vm_pu and max_vm_pu in net.bus, or give vm_avg_pu."
        )
    return np.where(site.limited, average, np.nan), np.where(site.limited, hard, np.nan)


def given_band(site: Site, limits: Limits, name: str) -> FloatArray:
    """NaN where the user gave nothing."""
    band: Band = getattr(limits, name) or (math.nan, math.nan)
    return np.array([by_element(name, side, "bus", site.buses) for side in band])


def net_band(site: Site) -> FloatArray:
    """pandapower writes 0 and 2 for a bus without limits once another bus has some, so those count as none."""
    low, high = site.columns["bus", "min_vm_pu"], site.columns["bus", "max_vm_pu"]
    return np.array([np.where(low > 0, low, np.nan), np.where(high < NO_LIMIT_PU, high, np.nan)])
