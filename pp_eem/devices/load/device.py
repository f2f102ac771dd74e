"""A load's profile is its wish. What is not served waits until its deadline, and is then lost.

`queue.py` keeps what waits. `outlook.py` and `plan.py` say how much of it should be served now, and `bids.py` turns
that into costs of the slot problem, which has the last word.
"""

from collections.abc import Container, Hashable, Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import DIMMING, LOCAL_CURVES
from pp_eem.common.arrays import FloatArray, first_known, some
from pp_eem.common.sums import State, added, padded
from pp_eem.devices.choice import Candidate, Claim, choose, left_out, require_known
from pp_eem.devices.device import Finished, InverterDevice, Record
from pp_eem.devices.load import queue
from pp_eem.devices.load.bids import bids
from pp_eem.devices.load.delays import Delays
from pp_eem.devices.load.outlook import LoadOutlook
from pp_eem.devices.load.queue import Asking
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Problem
from pp_eem.dispatch.problem import Queues
from pp_eem.errors import SettingsError, named
from pp_eem.grid.ignored import NO_BOUND
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site
from pp_eem.grid.survey import numbers
from pp_eem.limits.kind import Logged
from pp_eem.settings import Settings

FAIRNESS_MEMORY = "2D"
"""For about so long, a loss counts in a load's favour."""
LOST_TOLERANCE = 1e-5
"""Of all that was wished. With no more lost than this, the deadlines count as held."""
HOUR = pd.Timedelta("1h")
UNUSED_BOUNDS = ("min_p_mw", "min_q_mvar", "max_q_mvar")


class Loads(InverterDevice):
    """The loads that may wait. For one without a rating, the largest wish so far stands in."""

    name = "load"
    table = "load"
    argument = "loads"
    p_log = "load_p_mw"
    q_log = "load_q_mvar"
    logs = (p_log, q_log, "load_wish_mw", "backlog_mwh", "lost_load_mw")
    reads = ("max_p_mw", "sn_mva", *UNUSED_BOUNDS)
    has_wish = True
    is_input_without_control = False
    changes_with_time = True

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        self.control(self._choose(net, claims))
        count = len(self.elements)
        rows = self.inverters.rows
        most_mw, sn_mva = (numbers(net.load, name)[rows] for name in ("max_p_mw", "sn_mva"))
        self._net_rating = first_known(_if_positive(most_mw), _if_positive(sn_mva))
        for name in UNUSED_BOUNDS:
            bound = np.abs(numbers(net.load, name)[rows])
            if len(labels := self.elements[(bound > 0) & (bound < NO_BOUND)]):
                self.ignored[f"load.{name}"] = f"{name} of {named('load', labels, most=4)}"

        self._delays = Delays(settings, self.elements)
        self.state["queue"] = np.zeros((self._delays.longest + 1, count))
        for name in ("queued_q", "largest_wish", "least_wish", "lately_lost", "lately_wished", "ever_lost"):
            self.state[name] = np.zeros(count)
        self._kept = 1 - min(1 / settings.in_slots(FAIRNESS_MEMORY), 1.0)
        self._outlook = None
        if settings.scheme not in ("none", "volt-var", LOCAL_CURVES, "hindsight", DIMMING):
            self._outlook = LoadOutlook(settings, count, self._delays.longest, self.state)
            self.plans_ahead = self._outlook.day.slots
        forecast = settings.forecast.get("load.p_mw") if isinstance(settings.forecast, dict) else None
        self._has_forecast = self.elements.isin([] if forecast is None else forecast.columns)
        self._whole_run_q_per_p: FloatArray | None = None

    def _choose(self, net: pandapowerNet, claims: Mapping[int, Claim]) -> pd.Index:
        wanted = self.wanted(self.settings)
        require_known(self.table, self.argument, wanted, net.load.index)
        asked = net.load.index[numbers(net.load, "controllable") == 1] if wanted == "all" else pd.Index(wanted)
        if asked.empty:
            raise SettingsError("no load has controllable=True. Name those that may wait with loads=.")
        candidates = [
            Candidate(self.table, label, claims[label].fault("p_mw", self.argument) if label in claims else "", label)
            for label in asked.tolist()
        ]
        chosen = choose(candidates, None if wanted == "all" else [(one.table, one.label) for one in candidates])
        self.left_out = left_out(self.argument, self.table, candidates, chosen)
        return net.load.index[net.load.index.isin([one.label for one in chosen])]

    # A slot

    def missing(self, step: Hashable) -> list[str]:
        """Name the gaps in `max_delay`."""
        return self._delays.missing(step)

    def _wish(self, inputs: Inputs) -> FloatArray:
        """Return p and q as drawn."""
        return -inputs.wish[..., self.its] + 0.0

    def _rating(self, wish_p: FloatArray | float) -> FloatArray:
        return first_known(self._net_rating, np.maximum(self.state["largest_wish"], wish_p))

    def _asking(self, wish: FloatArray, step: Hashable) -> Asking:
        return Asking.of(self.state["queue"], self.state["queued_q"], wish, self._delays.at(step))

    def offer(self, moment: Moment) -> Offer:
        """Return anything up to all that waits and up to the rating, at what that is worth."""
        wish = self._wish(moment.inputs)
        asking = self._asking(wish, moment.step)
        rating = self._rating(wish[0])
        most = np.minimum(np.add.reduce(asking.queue), rating)
        q_per_p = asking.q_per_p
        if self._whole_run_q_per_p is not None:  # a schedule has its `Queues`
            most = rating
            q_per_p = self._whole_run_q_per_p
        q = q_per_p * asking.passing_p - asking.passing_q
        offer = Offer.box(-asking.passing_p - most, -asking.passing_p, q, q)._replace(q_with_p=q_per_p)
        if self._outlook is None:
            return offer

        wanted, later_price = self._outlook.plan(moment, asking, most, rating)
        wished = self.state["lately_wished"]
        prices = self.settings.prices
        premium, steps = bids(
            queue.latest(asking.queue, rating, np.ones(len(asking.queue))),
            most,
            wanted,
            later_price,
            np.divide(self.state["lately_lost"], wished, out=np.zeros(len(wished)), where=wished > 0),
            asking.passing_p,
            moment.tariff.grid,
            moment.tariff.scale,
            float(prices.lost_load),
            2.0 * (prices.wear + prices.typical) if self.settings.storages else 0.0,
        )
        return offer._replace(premium=premium, steps=steps)

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Take the true power off the queue, and return it with the wishes, the backlog and what is lost."""
        state = self.state
        rows = super().advance(record)
        wishes = self._wish(record.stretch.inputs)
        backlog, lost = np.empty((2, len(wishes), len(self.elements)))
        for slot, (step, wish) in enumerate(zip(record.stretch.steps, wishes, strict=True)):
            asking = self._asking(wish, step)
            served = rows[self.p_log][slot] - asking.passing_p
            state["queue"], lost[slot] = queue.after_slot(asking.queue, served, self._rating(wish[0]))
            backlog[slot] = np.add.reduce(state["queue"])
            state["queued_q"] = asking.q_per_p * backlog[slot]
            state["lately_lost"] = self._kept * state["lately_lost"] + lost[slot]
            state["lately_wished"] = self._kept * state["lately_wished"] + np.maximum(wish[0], 0.0)
            state["largest_wish"] = np.maximum(state["largest_wish"], wish[0])
        state["least_wish"] = np.minimum(state["least_wish"], wishes[:, 0].min(axis=0))
        state["ever_lost"] = state["ever_lost"] + lost.sum(axis=0)
        return rows | {"load_wish_mw": wishes[:, 0], "backlog_mwh": backlog * self.settings.hours, "lost_load_mw": lost}

    def learn(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """Let the plan remember the slot."""
        if self._outlook is not None:
            self._outlook.learn(moment, problem, self.its, q, self._rating(0.0), self._delays.at(moment.step))

    def learn_forecast(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """Let the plan remember the forecast."""
        if self._outlook is not None:
            self._outlook.learn_forecast(moment, problem, self.its, q, self._rating(0.0), self._has_forecast)

    # In hindsight

    def foresee(self, inputs: Inputs) -> None:
        """Take each load's largest wish, and its mean reactive power for each MW, from the whole run."""
        p, q = self._wish(inputs).transpose(1, 0, 2)
        self.state["largest_wish"] = p.max(axis=0, initial=0.0)
        self._whole_run_q_per_p = q.sum(axis=0, where=p > 0) / np.maximum(p.sum(axis=0, where=p > 0), 1e-12)

    def across_slots(self, run: Stretch) -> Queues:
        """Return the loads for a schedule that starts now."""
        wish = self._wish(run.inputs)[:, 0]
        delay = np.array([self._delays.at(step) for step in run.steps])
        return Queues(
            inverters=np.arange(self.its.start, self.its.stop),
            wish=wish.T,
            may_wait=queue.may_wait(np.maximum(wish, 0.0), delay).T,
            lost_price=self.settings.prices.lost_load,
            closing_price=float(run.grid_price.mean()),
        )

    # For the user

    @classmethod
    def tally(cls, state: State, block: Logged) -> State:
        """Follow each load's sums, and its last backlog. One that leaves the controller abandons that."""
        backlog = block.values("backlog_mwh")
        if not backlog.shape[1]:
            return state
        has_left = np.isnan(backlog) & ~np.isnan(backlog).all(axis=1, keepdims=True)
        before = padded(state.get("last backlog"), backlog.shape[1])
        waiting = pd.DataFrame(np.vstack([before, np.where(has_left, 0.0, backlog)])).ffill().to_numpy(float)
        logs = {"lost load": "lost_load_mw", "served load": cls.p_log, "backlog": "backlog_mwh"}
        sums = {key: np.fmax(block.values(log), 0.0) for key, log in logs.items()}
        return added(state, {**sums, "abandoned": waiting[:-1] * has_left}) | {"last backlog": waiting[-1].copy()}

    @classmethod
    def figures(cls, state: State, run: Finished) -> dict[str, float]:
        """Return the energy that is lost, the mean delay, and what still waits with its cost at the mean price."""
        if "lost load" not in state:
            return {}
        lost_mwh, served_mwh = (float(mwh.sum()) for mwh in _lost_and_served(state, run))
        backlog_mwh = float(state["last backlog"].sum())
        wished_mwh = served_mwh + lost_mwh + backlog_mwh
        waited = float(state["backlog"].sum()) * (run.slot / HOUR)
        return {
            "lost_load_mwh": lost_mwh,
            "mean_delay_h": waited / wished_mwh if wished_mwh > 0 else np.nan,
            "backlog_mwh": backlog_mwh,
            "backlog_cost": backlog_mwh * run.prices._mean_grid(run.steps),
        }

    @classmethod
    def verdicts(cls, state: State, run: Finished) -> dict[str, list[str]]:
        """Return whether the deadlines are held."""
        if "lost load" not in state:
            return {}
        lost_mwh, served_mwh = _lost_and_served(state, run)
        if lost_mwh.sum() <= LOST_TOLERANCE * served_mwh.sum():
            return {"deadlines_held": []}
        worst = f"load {run.own[lost_mwh.argmax()]} loses most, {lost_mwh.max():.3g} MWh"
        return {"deadlines_held": [f"{lost_mwh.sum():.3g} MWh of load is not served by its deadline ({worst})"]}

    def warnings(self, said: Container[str]) -> dict[str, str]:
        """Name the loads without a rating, those whose wish is beyond their range, and the first that lose energy."""
        state = self.state
        findings = {
            "load rating": (
                np.isnan(self._net_rating),
                "There is no max_p_mw or sn_mva above zero for {}. The largest wish so far stands in. Set max_p_mw.",
            ),
            "load above rating": (
                state["largest_wish"] > self._net_rating * (1 + 1e-3),
                "The wish of {} is above its rating. Under control, the rest waits and may be lost. Raise max_p_mw.",
            ),
            "load negative": (state["least_wish"] < 0, "The wish of {} is negative at times. It is then met as it is."),
            "load lost": (
                state["ever_lost"] > 0,
                "Energy of {} has missed its deadline, and is lost. That looks like a saving; see lost_load_mwh.",
            ),
        }
        return {
            key: text.format(named("load", self.elements[applies]))
            for key, (applies, text) in findings.items()
            if key not in said and some(applies)
        }

    def unfinished(self) -> str:
        """Return the warning on a backlog."""
        backlog_mwh = self.state["queue"].sum() * self.settings.hours
        if not backlog_mwh:
            return ""
        return (
            f"The run ends while {backlog_mwh:.3g} MWh of load still waits. The summary counts it at the mean price. "
            "To see all of it served or lost, run on for max_delay with wishes of zero."
        )

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name the loads, and those without a rating."""
        notes = [f"{named('load', self.elements).capitalize()} may wait."]
        if len(unrated := self.elements[np.isnan(self._net_rating)]):
            notes.append(f"{named('load', unrated)}: no max_p_mw and no sn_mva, so the largest wish stands in.")
        return notes


def _lost_and_served(state: State, run: Finished) -> tuple[FloatArray, FloatArray]:
    """Return both by load, in MWh."""
    hours = run.slot / HOUR
    return state["lost load"] * hours + state["abandoned"], state["served load"] * hours


def _if_positive(rating: FloatArray) -> FloatArray:
    return np.where((rating > 0) & (rating < NO_BOUND), rating, np.nan)
