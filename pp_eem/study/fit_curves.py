"""Settings for inverters that follow their own voltage, fitted to one net."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import LOCAL_CURVES
from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.devices.sgen.device import Sgens, choose_sgens
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.errors import NetError, SettingsError, named
from pp_eem.plugin.curve_controller import CurveController
from pp_eem.plugin.ownership import claims_in
from pp_eem.report.answer import Answer
from pp_eem.report.curve_answer import curve_answer, curve_warnings
from pp_eem.results import with_settings
from pp_eem.settings import Limits, Settings
from pp_eem.study.own_band import with_one_band
from pp_eem.study.planner import REPORT_FILE, PlannerAnswer, Question, answered
from pp_eem.study.preparation import checked_run
from pp_eem.study.runs import Run
from pp_eem.study.trials import Trials
from pp_eem.study.volt_var import fitting_manager

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES_FILE = "curves.csv"


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedCurves(PlannerAnswer):
    """The settings of each plant.

    Attributes:
        net: The net, as it was given.
        results: The run in which the plants follow these curves.
    """

    def summary(self) -> pd.DataFrame:
        """Return the settings by sgen.

        Reactive power falls from `q1` at `vm1_pu` to zero at `vm2_pu`, and from zero at `vm3_pu` to `q4` at `vm4_pu`.
        Both are shares of `rating_mva`, and positive where the plant feeds in. The most active power falls from the
        rating at `watt_start_pu` to zero at `watt_end_pu`. `max_p_mw` and `min_power_factor` are further bounds.
        NaN stands for none.
        """
        curves: pd.DataFrame = self.results.settings["curves"]
        return curves.copy()

    def apply(self, net: pandapowerNet) -> CurveController:
        """Add a pandapower controller under which the sgens of this net follow the curves, and return it."""
        validation.pandapower_net(net)
        curves = self.summary()
        if len(missing := curves.index.difference(net.sgen.index)):
            raise NetError(f"the net lacks {named('sgen', missing)}. Give the net that the curves were fitted on.")
        wanted = tuple(curves.index.tolist())
        choose_sgens(net, wanted, claims_in(net)(Sgens, wanted), may_leave_all=False)  # raises if others set them
        return CurveController(net, curves)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the common curve."""
        from pp_eem.report.planner_plots import plot_curves  # matplotlib is slow to import

        return plot_curves(self.summary(), ax)

    def _answer(self) -> Answer:
        return curve_answer(self.results)

    def _files(self, title: str) -> dict[str, bytes]:
        from pp_eem.report import output, planner_pages

        page = planner_pages.curves_page(self.net, self.results, title)
        return {CURVES_FILE: output.as_csv(self.summary()), REPORT_FILE: page.encode()}


def fit_curves(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    limits: Limits = Limits(),
    out: PathLike | None = None,
    time_steps: TimeSteps = None,
    progress: bool = False,
    **options: Any,
) -> FittedCurves:
    """Find a volt-var curve, with volt-watt where needed, that keeps the voltage limits at little cost.

    Args:
        net, profiles, time_steps: As for `simulate`. Give a whole year.
        limits: The curves keep one band in every step: the net's own, unless you give another. Plants give reactive
            power up to `q_max`, by default 0.44 of their rating. With a `min_power_factor` they give none while idle.
        out: A folder for `report.html` and `curves.csv`. Work that it holds is not repeated. The files of another
            study are moved to `out/earlier`.
        progress: As for `compare`.
        **options: `sgens`, `prices`, `slot`, `keep` and `known_net`, as for `simulate`.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> curves = fit_curves(net, gaussian_profiles(net, slots=2))
        >>> controller = curves.apply(net)
    """
    run = curves_run(net, profiles, time_steps, {**options, "limits": limits})
    return answered(curves_question(run), run, out, 1, None, progress)


def curves_run(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, options: Mapping[str, Any]) -> Run:
    """Check the arguments, and return the run that fits the curves and follows them."""
    settings = Settings.from_options({**options, "scheme": "deterministic"})
    if options.get("scheme") or settings.sets_more_than_sgens or settings.meters or not settings.has_foresight:
        raise SettingsError(
            "curves set only sgens, and need no central controller. "
            "Leave out scheme=, forecast=, meters=, taps=, shunts=, storages= and loads=."
        )
    run = checked_run(net, profiles, time_steps, {**options, "scheme": "deterministic"})
    engine = options.get("engine") or "fast"
    fitting_manager(net, Timeline(net, profiles, run.time_steps), {**run.options, "engine": engine})
    run = with_one_band(run)
    return replace(run, options={**run.options, "scheme": LOCAL_CURVES, "engine": engine})


def curves_question(run: Run) -> Question[FittedCurves]:
    """Return the question of a `curves_run`."""
    return functools.partial(_curves_of, run)


def _curves_of(run: Run, trials: Trials) -> FittedCurves:
    results = trials.finished(LOCAL_CURVES, run)
    warnings = [*results.settings["warnings"], *curve_warnings(run.net, results)]
    return FittedCurves(net=run.net, results=with_settings(results, warnings=warnings))
