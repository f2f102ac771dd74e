"""Each bus's voltage: a band on average, and a wider one in every slot."""

import math
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.dispatch.model import Forms
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.limits.kind import GridKind, Rows, by_element
from pp_eem.settings import Limits, Settings

DEFAULT_BAND = (0.95, 1.05)
HARD_MARGIN = 0.01
"""The pu by which the hard band is wider than the average one, unless the user gives it."""
NO_LIMIT_PU = 2.0
"""What pandapower writes for a bus without an upper limit. It sizes the cap where there is no hard limit."""
VM_TOLERANCE_PU = 1e-4


class BusBand(NamedTuple):
    """Voltage limits in pu, by bus."""

    low: FloatArray
    high: FloatArray


class Voltage(GridKind):
    """One side of the bands."""

    table = "bus"
    log = "vm_pu"
    unit = "pu"
    value_format = ".5f"
    limit_format = ".5f"
    weight = 1.0
    near = 0.04

    def __init__(self, name: str, wording: str, sign: float) -> None:
        self.name = name
        self.wording = wording
        self.sign = sign
        self.eased_by_output = sign < 0

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows:
        """Return a row for each bus, or for each of its phases. That of a slack has no limit."""
        average, hard = (BusBand(*map(site.at_points, band)) for band in bands(site, settings.limits))
        slots = settings.in_slots(settings.limits.max_excursion)
        form = forms.squared_voltage(np.flatnonzero(site.limited))
        return Rows(
            site.points,
            form.coefficients.times(self.sign),
            hard=self.side_of(hard),
            average=self.side_of(average),
            cap=self.cap(self.side_of(average), self.side_of(hard), slots),
            cap_slots=slots,
            max_tightening=np.minimum(average.high**2 - average.low**2, 1.0) / 2,  # to the middle of the band
            sensitivity=form.sensitivity,
        )

    def side_of(self, band: BusBand) -> FloatArray:
        """Return its own side of a band."""
        return band.high if self.sign > 0 else band.low

    def cap(self, average: FloatArray, hard: FloatArray, slots: float) -> FloatArray:
        """Return the debt of so many slots at the hard limit, in pu^2."""
        return (self.quantity(np.minimum(hard, NO_LIMIT_PU)) - self.quantity(np.minimum(average, NO_LIMIT_PU))) * slots

    def tolerance(self, limit: Any) -> float:
        """Return it in pu."""
        return VM_TOLERANCE_PU


VM_HIGH = Voltage("vm_high", "upper voltage limit", 1.0)
VM_LOW = Voltage("vm_low", "lower voltage limit", -1.0)
VOLTAGES = (VM_HIGH, VM_LOW)


def bands(site: Site, limits: Limits) -> tuple[BusBand, BusBand]:
    """Return the average and the hard band; NaN at a slack."""
    given_average = given_band(site, limits, "vm_avg_pu")
    given_hard = given_band(site, limits, "vm_hard_pu")
    sides = []
    for given, own, default in zip(given_average, net_band(site), DEFAULT_BAND, strict=True):
        # A hard band that the user gave outranks an average band that they did not.
        within_hard = np.fmin(np.fmax(first_known(own, default), given_hard.low), given_hard.high)
        sides.append(np.where(site.limited, first_known(given, within_hard), np.nan))
    average = BusBand(*sides)
    if (wrong := average.low > average.high).any():
        raise SettingsError(
            f"the lower voltage limit is above the upper one at {named('bus', site.buses[wrong])}. "
            "Correct min_vm_pu and max_vm_pu in net.bus, or give vm_avg_pu."
        )
    low = first_known(given_hard.low, np.maximum(average.low - HARD_MARGIN, 0.0))
    high = first_known(given_hard.high, average.high + HARD_MARGIN)
    return average, BusBand(np.where(site.limited, low, np.nan), np.where(site.limited, high, np.nan))


def given_band(site: Site, limits: Limits, name: str) -> BusBand:
    """Return the band in this field of `limits`; NaN where the user gave nothing."""
    band = getattr(limits, name) or (math.nan, math.nan)
    return BusBand(*(by_element(name, side, "bus", site.buses) for side in band))


def net_band(site: Site) -> BusBand:
    """Return the net's own limits. pandapower writes 0 and 2 for a bus without any, so those are NaN."""
    low = site.columns["bus", "min_vm_pu"]
    high = site.columns["bus", "max_vm_pu"]
    return BusBand(np.where(low > 0, low, np.nan), np.where(high < NO_LIMIT_PU, high, np.nan))
