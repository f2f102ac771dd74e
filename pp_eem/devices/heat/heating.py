"""A transformer's top oil, hot spot and ageing over one slot, after IEC 60076-7. Arrays are by transformer.

With K the current over the rated one, three states each move towards a target, by the share 1 - exp(-slot / T):

    top oil    ambient + top_oil_rise ((1 + R K^2) / (1 + R))^x    T = k11 oil_time
    h1         k21 hot_spot_rise K^y                               T = k22 winding_time
    h2         (k21 - 1) hot_spot_rise K^y                         T = oil_time / k22

The hot spot is top oil + h1 - h2. We did not open the standard: the equations and the constants of power transformers
follow Alliander's transformer-thermal-model, and those of small ones Daminov et al. (CIRED 2021).
"""

import math
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.common.jit import compiled

NORMAL_PAPER_C = 98.0
"""The hot spot at which normal paper ages at rate 1. The rate doubles with every `DOUBLING_K` above it."""
DOUBLING_K = 6.0
AGEING_PER_KELVIN = math.log(2) / DOUBLING_K
UPGRADED_PAPER_K = 383.0
"""The same for thermally upgraded paper, which follows Arrhenius's law with `ACTIVATION_K`."""
ACTIVATION_K = 15000.0
FREEZING_K = 273.0
LARGEST_DISTRIBUTION_MVA = 2.5
KELVIN_PER_LOAD = 100.0
"""Roughly the rise at rated current. Below no load a temperature goes on falling at this rate, to have an inverse."""


class Constants(NamedTuple):
    """As in `Thermal`."""

    top_oil_rise_k: FloatArray
    hot_spot_rise_k: FloatArray
    oil_exponent: FloatArray
    winding_exponent: FloatArray
    k11: FloatArray
    k21: FloatArray
    k22: FloatArray
    oil_time_min: FloatArray
    winding_time_min: FloatArray
    loss_ratio: FloatArray


DISTRIBUTION = {
    "top_oil_rise_k": 55.0,
    "hot_spot_rise_k": 23.0,
    "oil_exponent": 0.8,
    "winding_exponent": 1.6,
    "k11": 1.0,
    "k21": 1.0,
    "k22": 2.0,
    "oil_time_min": 180.0,
    "winding_time_min": 4.0,
    "loss_ratio": 5.0,
}
POWER = {
    **DISTRIBUTION,
    "top_oil_rise_k": 57.0,
    "hot_spot_rise_k": 21.0,
    "winding_exponent": 1.3,
    "k11": 0.5,
    "k21": 2.0,
    "oil_time_min": 210.0,
    "winding_time_min": 10.0,
}
"""Both are for natural cooling (ONAN). Their rises add up to 78 K, so that rated current at 20 degrees ages at rate 1.
The source has 60 and 22.1 K for power transformers; we scaled both down."""


def usual_constants(sn_mva: FloatArray, vkr_percent: FloatArray, pfe_kw: FloatArray) -> Constants:
    """Return the constants by each transformer's size, with the loss ratio from its own losses where it has both."""
    is_small = sn_mva <= LARGEST_DISTRIBUTION_MVA
    usual = Constants(**{name: np.where(is_small, DISTRIBUTION[name], POWER[name]) for name in Constants._fields})
    load_loss_kw = 10 * vkr_percent * sn_mva
    known = (pfe_kw > 0) & (vkr_percent > 0)
    return usual._replace(loss_ratio=np.divide(load_loss_kw, pfe_kw, usual.loss_ratio.copy(), where=known))


class Warming(NamedTuple):
    """A temperature at a slot's end, as `base + oil * ((1 + R load) / (1 + R))^x + winding * load^(y / 2)`."""

    base: FloatArray
    oil: FloatArray
    winding: FloatArray
    constants: Constants

    def at(self, load: FloatArray) -> FloatArray:
        """Return it in degrees Celsius. `load` is K^2."""
        c = self.constants
        return _temperature(load, self.base, self.oil, self.winding, c.loss_ratio, c.oil_exponent, c.winding_exponent)

    def load_at(self, temperature: FloatArray) -> FloatArray:
        """Return the inverse of `at`."""
        c = self.constants
        return _invert(
            temperature - self.base, self.oil, self.winding, c.loss_ratio, c.oil_exponent, c.winding_exponent
        )


class Warmings(NamedTuple):
    """Each temperature at a slot's end, as a function of the slot's load."""

    top_oil: Warming
    h1: Warming
    h2: Warming
    hot_spot: Warming


def warmings(state: FloatArray, c: Constants, ambient_c: float, minutes: float) -> Warmings:
    """Return them from top oil, h1 and h2 at the slot's start. NaN starts in the steady state."""
    times = np.array([c.k11 * c.oil_time_min, c.k22 * c.winding_time_min, c.oil_time_min / c.k22])
    share = np.where(np.isnan(state), 1.0, -np.expm1(-minutes / times))
    oil_share, h1_share, h2_share = share
    oil_left, h1_left, h2_left = (1 - share) * first_known(state, 0.0)
    nothing = np.zeros(state.shape[1])
    oil = Warming(oil_left + oil_share * ambient_c, oil_share * c.top_oil_rise_k, nothing, c)
    h1 = Warming(h1_left, nothing, h1_share * c.k21 * c.hot_spot_rise_k, c)
    h2 = Warming(h2_left, nothing, h2_share * (c.k21 - 1) * c.hot_spot_rise_k, c)
    return Warmings(oil, h1, h2, Warming(oil.base + h1.base - h2.base, oil.oil, h1.winding - h2.winding, c))


@compiled
def ageing_rate(hot_spot_c: FloatArray, upgraded: FloatArray) -> FloatArray:
    """Return the hours of insulation life that each transformer uses per hour.

    The rate is 1 at a hot spot of 98 degrees Celsius, or of 110 where `upgraded` (thermally upgraded paper) is set.
    """
    rate = np.empty(len(hot_spot_c))
    for k in range(len(rate)):
        celsius = min(max(hot_spot_c[k], -200.0), 1000.0)
        if upgraded[k]:
            rate[k] = np.exp(ACTIVATION_K / UPGRADED_PAPER_K - ACTIVATION_K / (celsius + FREEZING_K))
        else:
            rate[k] = 2 ** ((celsius - NORMAL_PAPER_C) / DOUBLING_K)
    return rate


@compiled
def hot_spot_at(rate: FloatArray, upgraded: FloatArray) -> FloatArray:
    """Return the inverse of `ageing_rate`, in degrees Celsius."""
    celsius = np.empty(len(rate))
    for k in range(len(rate)):
        log = np.log(min(max(rate[k], 1e-12), 1e12))
        if upgraded[k]:
            celsius[k] = ACTIVATION_K / (ACTIVATION_K / UPGRADED_PAPER_K - log) - FREEZING_K
        else:
            celsius[k] = NORMAL_PAPER_C + DOUBLING_K * log / np.log(2)
    return celsius


@compiled
def _temperature(
    load: FloatArray,
    base: FloatArray,
    oil: FloatArray,
    winding: FloatArray,
    ratio: FloatArray,
    x: FloatArray,
    y: FloatArray,
) -> FloatArray:
    celsius = np.empty(len(load))
    for k in range(len(load)):
        drawn = max(load[k], 0.0)
        rise = oil[k] * ((1 + ratio[k] * drawn) / (1 + ratio[k])) ** x[k] + winding[k] * drawn ** (y[k] / 2)
        celsius[k] = base[k] + rise + KELVIN_PER_LOAD * (load[k] - drawn)
    return celsius


@compiled
def _invert(
    rise: FloatArray, oil: FloatArray, winding: FloatArray, ratio: FloatArray, x: FloatArray, y: FloatArray
) -> FloatArray:
    """Return the K^2 that gives this rise, by halving. Ten times the rated current is as good as no limit."""
    load = np.empty(len(rise))
    for k in range(len(rise)):
        idle = oil[k] / (1 + ratio[k]) ** x[k]
        low, high = 0.0, 100.0
        for _ in range(40):
            middle = (low + high) / 2
            if idle * (1 + ratio[k] * middle) ** x[k] + winding[k] * middle ** (y[k] / 2) > rise[k]:
                high = middle
            else:
                low = middle
        load[k] = low if rise[k] > idle else (rise[k] - idle) / KELVIN_PER_LOAD
    return load
