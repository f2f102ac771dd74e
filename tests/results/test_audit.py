from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pp_eem import Limits, audit, simulate
from tests.support.cases import chain, sun


def with_voltages(values, slot, vn_kv=0.4):
    """Results whose bus 40 has these voltages."""
    results = simulate(chain(), sun([0]), slot=slot, engine="fast")
    vm = pd.DataFrame(1.0, range(len(values)), results.vm_pu.columns)
    vm[40] = values
    slots = results.slots.loc[np.zeros(len(values), int)].reset_index(drop=True)
    return replace(results, vm_pu=vm, slots=slots, buses=results.buses.assign(vn_kv=vn_kv))


def week(outside, level=0.88, slots=1008):
    return [level] * outside + [1.0] * (slots - outside)


@pytest.mark.parametrize(
    ("values", "slot", "vn_kv", "expected"),
    [
        (week(50), "10min", 0.4, ["pass", "pass"]),
        (week(51), "10min", 0.4, ["fail", "pass"]),
        (week(1, 1.11), "10min", 0.4, ["pass", "fail"]),
        (week(10, 1.12), "10min", 20, ["pass", "pass"]),
        (week(11, 1.12), "10min", 20, ["fail", "pass"]),
        (week(0) + week(60), "10min", 0.4, ["fail", "pass"]),
        ([1.15, 1.0] * 1008, "5min", 0.4, ["pass", "pass"]),
        (week(51, slots=100), "10min", 0.4, ["fail", "cannot judge"]),
    ],
)
def test_en_50160(values, slot, vn_kv, expected):
    findings = audit(with_voltages(values, slot, vn_kv))
    assert findings.verdict[findings.standard == "EN 50160"].tolist() == expected


def test_it_says_when_slots_are_too_coarse_or_the_run_too_short():
    coarse, short = audit(with_voltages(week(0), "15min")), audit(with_voltages([1.0] * 144, "10min"))
    assert (coarse.verdict == "cannot judge").all()
    assert coarse.note.str.contains("too coarse").all()
    assert short.verdict.tolist() == ["cannot judge", "cannot judge", "pass", "pass"]
    assert "too short" in short.note[0]


@pytest.mark.parametrize(
    ("values", "expected"),
    [([1.057, 1.0], ["pass", "pass"]), ([1.057, 1.057], ["cannot judge", "pass"]), ([1.06, 1.0], ["pass", "fail"])],
)
def test_ansi_c84(values, expected):
    assert audit(with_voltages(values, "5min")).verdict.tolist()[-2:] == expected


def test_the_ansi_preset_passes():
    results = simulate(chain(), sun([0, 6, 6, 6] * 3), limits=Limits.ansi_c84(q_max=0), slot="5min")
    assert audit(results).verdict.tolist()[-3:] == ["cannot judge", "cannot judge", "pass"]  # at 20 kV
    results = replace(results, buses=results.buses.assign(vn_kv=0.48))
    assert results.vm_pu.max().max() == pytest.approx(1.058)
    assert audit(results).verdict.tolist()[-3:] == ["pass"] * 3


def test_the_runs_own_limits_are_judged_too():
    def own(scheme, **limits):
        limits = Limits(q_max=0, window="30min", max_curtailed_share=0.03, **limits)
        findings = audit(simulate(chain(), sun([0, 4.3, 4.3, 4.3]), scheme=scheme, limits=limits, engine="fast"))
        return findings[findings.standard == "own limits"][["verdict", "worst"]].values.tolist()

    assert own("none") == [["fail", "bus 40"], ["pass", ""]]
    assert own("ergodic") == [["pass", ""], ["fail", "sgen 7"]]
    assert own("ergodic", share_outside=0.5, period="1h")[0] == ["pass", "bus 40"]
    assert own("ergodic", share_outside=0.5, period="2h")[0] == ["cannot judge", "bus 40"]
