"""The demo: a SimBench net, one `EEMController`, and pandapower's `run_timeseries`, for each of five schemes."""

import copy
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

import pandas as pd
import simbench
from pandapower.auxiliary import pandapowerNet
from pandapower.timeseries import OutputWriter, run_timeseries

from pp_eem.cli import messages
from pp_eem.cli.folder import folder_from
from pp_eem.cli.printing import print_answer, print_written
from pp_eem.controller import EEMController
from pp_eem.data.simbench_grids import YEAR, reused_simbench_net, simbench_profiles
from pp_eem.engines.progress import Bar
from pp_eem.policies.curves.curves import STANDARD_Q
from pp_eem.report.answer import Answer, outcomes_of
from pp_eem.report.outcome import Outcome, limits_kept
from pp_eem.report.output import as_csv, as_png
from pp_eem.report.scheme_answer import scheme_answer
from pp_eem.report.scoreboard import scoreboard
from pp_eem.report.words import saves
from pp_eem.results import Results, with_settings
from pp_eem.settings import Limits, Prices
from pp_eem.study.digest import digest
from pp_eem.study.runs import Run
from pp_eem.study.scaling import SIZES

GRID = "1-MV-rural--2-sw"
GROWTH = 1.3
"""The multiple of the grid's own plants."""
STEPS = range(19680, 19680 + 4 * 96)
LIMITS = Limits(q_max=STANDARD_Q)
"""Every controller may use as much reactive power as the volt-var curve."""
PRICES = Prices(grid=100.0)
SCHEMES = ("none", "volt-var", "deterministic", "hard-band", "ergodic")
CASE = (
    f"Four summer days on SimBench's {GRID}, with {GROWTH} times its plants. The case was chosen.\n"
    f"Volt-var and pp_eem may both use reactive power up to {100 * STANDARD_Q:.0f} % of an inverter's rating.\n"
    f"Energy is worth {PRICES.grid:g} per MWh. pp_eem knows the loads and the generation of the present time step."
)


def demo(arguments: Namespace) -> int:
    """Run each of `SCHEMES`, and draw them side by side. Runs that are stored are made again, to show their speed."""
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "demo.png"], SCHEMES)
        print(CASE, flush=True)
        with messages.waiting("Loading the grid"):
            net = demo_net()
        digests = {scheme: digest(Run(net, None, STEPS, options_of(scheme))) for scheme in SCHEMES}
        folder.make_room_for(digests)
        runs = {}
        for scheme in SCHEMES:
            results = _run(copy.deepcopy(net), scheme)
            runs[scheme] = with_settings(results, start=YEAR[STEPS[0]], inputs_digest=digests[scheme])
            folder.save(scheme, runs[scheme])

        outcomes = outcomes_of(runs)
        table = pd.DataFrame([outcome.summary for outcome in outcomes.values()]).rename_axis("scheme")
        picture = scoreboard(list(outcomes.values()), CASE)
        folder.write_reports({"summary.csv": as_csv(table), "demo.png": as_png(picture)})
    print_answer(_answer(outcomes))
    print_written(arguments.out / "demo.png")
    return 0


def demo_net() -> pandapowerNet:
    """Return the grid with its larger plants, and pandapower's controllers for the profiles of `STEPS`."""
    net = reused_simbench_net(GRID)
    net.sgen[list(SIZES["sgen"])] *= GROWTH
    simbench.apply_const_controllers(net, simbench_profiles(net, STEPS))
    del net["profiles"]  # the whole year, which each copy would carry
    return net


def options_of(scheme: str) -> dict[str, Any]:
    """Return the arguments of a scheme's controller."""
    return {"scheme": scheme, "limits": LIMITS, "prices": PRICES}


def _answer(outcomes: Mapping[str, Outcome]) -> Answer:
    ours = outcomes["ergodic"]
    local = outcomes["volt-var"]
    headline = (
        f"Volt-var {limits_kept(local.summary)}. With the same reactive power, averaging "
        f"{limits_kept(ours.summary)}, and {saves(ours.cost, local.cost, ours.currency)}."
    )
    error_pu = max(outcome.summary.max_prediction_error_pu for outcome in outcomes.values())
    details = [
        f"Averaging {ours.gain_over(outcomes['deterministic'])}.",
        f"The predicted voltages are within {error_pu:.1e} pu of those of pandapower's power flow.",
    ]
    return scheme_answer(outcomes, {})._replace(headline=headline, details=details)


def _run(net: pandapowerNet, scheme: str) -> Results:
    eem = EEMController(net, **options_of(scheme))
    OutputWriter(net, log_variables=[])  # else pandapower writes files of its own
    with Bar(scheme, is_shown=True) as bar:
        bar.start(len(STEPS), "slot")
        run_timeseries(net, STEPS, verbose=False, output_writer_fct=lambda *_: bar.advance(1))
    return eem.results
