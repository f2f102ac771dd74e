"""The changes that `mutations.py` makes, by file of `pp_eem/`. Each takes one rule out of the code."""

from typing import NamedTuple


class Change(NamedTuple):
    name: str
    old: str
    """Text that stands exactly once in the file."""
    new: str
    tests: str
    """The one or two that must fail, with a space between. `file:word` is a file of tests/ and a part of a name."""


VERDICTS = "results/test_verdicts.py"
SLOT_VERDICTS = "results/test_slot_verdicts.py"
KEEP = "results/test_keep.py"
GUARANTEE = "schemes/test_guarantee.py"
GRID_CODES = "schemes/test_grid_codes.py"
LEARNING = "schemes/test_learning.py"
SWITCHING = "schemes/test_switching.py"
TARIFF = "operation/test_tariff.py"
FORECAST = "operation/test_forecast.py"
RISK = "operation/test_risk.py"
METERS = "operation/test_meters.py"
PHASES = "dispatch/test_phases.py"
CURVES = "study/test_fit_curves.py"
RANGE = "operation/test_range.py"
PRIORITIES = "dispatch/test_priorities.py"
SHORT = "dispatch/test_short_path.py"
CHANGERS = "devices/test_changers.py"
TAP_SURVEY = "devices/test_tap_survey.py"
CAPACITY = "planning/test_capacity.py"
CONNECTION = "planning/test_connection.py"
REINFORCEMENT = "planning/test_reinforcement.py"
LOADS = "devices/test_loads.py"
HEAT = "devices/test_transformer_heat.py"
BATTERY = "devices/test_battery.py"
BATTERY_PLAN = "devices/test_battery_plan.py"
MESHES = "controller/test_meshed_nets.py"
MOVES = "grid/test_moves.py"
STRETCHES = "engines/test_stretches.py"
SWEEP = "grid/test_sweep.py"

EACH_HARD = 'for kind in _kinds(results, "hard"):'
EACH_AVERAGE = 'for kind in _kinds(results, "average"):\n        is_by_window'
EACH_DEBT = 'for kind in _kinds(results, "average"):\n        if worst'


def skipping(loop, word):
    """Return the loop over the kinds of limit, and the same without those whose name contains the word."""
    return loop, loop.replace("in _kinds", "in (k for k in _kinds").replace("):", f") if {word!r} not in k.name):")


# fmt: off
CHANGES = {
    # Verdicts

    "results/verdicts.py": [
        Change("hard limits ignore loading", *skipping(EACH_HARD, "loading"), f"{VERDICTS}:cause[line]"),
        Change("hard limits ignore inverters", *skipping(EACH_HARD, "inverter"), f"{VERDICTS}:cause[overload]"),
        Change("hard limits ignore the low side", *skipping(EACH_HARD, "vm_low"), f"{VERDICTS}:cause[under"),
        Change("hard limits of version 1 are ignored", "if excess.max() > tolerance:", "if False:",
               "results/test_formats.py:keep_their_summary"),
        Change("means ignore ratings", *skipping(EACH_AVERAGE, "inverter"), f"{VERDICTS}:cause[rating"),
        Change("means ignore the low side", *skipping(EACH_AVERAGE, "vm_low"), f"{VERDICTS}:cause[low"),
        Change("means ignore windows", "holds_each_window(results.settings)", "allowed_share is not None",
               f"{VERDICTS}:window]"),
        Change("means ignore shares", "if largest(shares) > allowed + SHARE_ROUNDING", "if False",
               f"{VERDICTS}:cause[share"),
        Change("means ignore the share of a short run", "if measures.is_shorter_than_period(results)", "if False",
               f"{VERDICTS}:cause[share"),
        Change("a short run has less than a day's moves", "mean /= max(kind.shortest_span", "max(kind.shortest_span",
               f"{CHANGERS}:positions_stay"),
        Change("debts ignore the low side", *skipping(EACH_DEBT, "vm_low"), f"{VERDICTS}:debt]"),
        Change("debts ignore inverters", *skipping(EACH_DEBT, "inverter"), f"{VERDICTS}:debt]"),
        Change("slots without a result are held", ", *gaps]", "]", f"{VERDICTS}:no_result"),
        Change("curtailment is judged by the mean", "if shares.max() > limit", "if shares.mean() > limit",
               f"{VERDICTS}:curtailment"),
    ],
    "results/breaches.py": [
        Change("limits have no tolerance", "- limit) - kind.tolerance(limit)\n", "- limit)\n",
               f"{VERDICTS}:tolerance[0.9"),
        Change("debts count from the first slot only", "np.maximum(debt + excess[slot], 0.0)", "debt + excess[slot]",
               f"{VERDICTS}:debt]"),
        Change("a cap that falls cuts no debt", "np.minimum(debt, cap[slot])", "debt", f"{VERDICTS}:in_debt"),
        Change("a cap that falls clears all debts", "np.minimum(debt, cap[slot])", "0.0", f"{VERDICTS}:carried_over"),
        Change("the share beyond ignores inverters", "broken |= (beyond", "_ = (beyond", f"{VERDICTS}:share_beyond"),
        Change("a block forgets the worst slot", "earlier.beyond if earlier else 0.0", "0.0", f"{KEEP}:[debts"),
        Change("a block forgets the slots beyond", 'state.get("slots beyond", 0) + ', "", f"{KEEP}:[debts"),
        Change("a block forgets the means", "state.get(kind.name))", "None)", f"{KEEP}:[debts"),
        Change("a block forgets the debts", "debt[owing] = by_slot[-1]", "pass", f"{KEEP}:between_two"),
        Change("a block forgets the caps", 'state.get(f"{kind.name} cap")', "None", f"{KEEP}:between_two"),
    ],
    "policies/policy.py": [
        Change("no control names no broken limit", "plan.limits.describe_broken(y, plan.limits.hard)", '""',
               "controller/test_loop.py:none_leaves"),
    ],
    "policies/review.py": [
        Change("a solver's failure is optimal", "if decided.failure:", "if False:",
               "controller/test_faults.py:safe_setpoint[ac"),
        Change("an unreachable limit is optimal", "elif some(decided.violations) and", "elif False and",
               f"{PRIORITIES}:names_its_line"),
        Change("the last resort is not named", "if decided.last_resort:", "if False:", f"{PRIORITIES}:last_and_least"),
        Change("a forced move is not named", "plan.limits.describe_broken(y, allowed_moves)", '""',
               f"{CHANGERS}:outranks"),
        Change("a spent allowance is not named", "(y + 1 > allowed_moves).any()", "False",
               f"{SLOT_VERDICTS}:forbidden_move"),
        Change("a model's broken promise is not named", "findings |= _broken_promise(plan, y)", "pass",
               "dispatch/test_models.py:ldf_warns"),
        Change("a wrong prediction is not named", "error > VM_TOLERANCE_PU", "False", f"{SLOT_VERDICTS}:differs"),
    ],

    # A run that is judged block by block

    "results/windows.py": [
        Change("a block ends a window", "if open_number is not None and", "if False and", f"{KEEP}:[windows"),
        Change("a block loses the open window", "state = closed(state)", "pass", f"{KEEP}:[share"),
        Change("a block begins a period", 'state.setdefault("first", ', 'state.__setitem__("first", ',
               f"{KEEP}:[shares"),
        Change("a block forgets the windows outside", 'added(state["outside"], ', "added({}, ",
               f"{VERDICTS}:cause[share"),
    ],
    "results/tally.py": [
        Change("a block ends an excursion", "count = running + ", "count = ", f"{KEEP}:ends_an"),
        Change("an excursion outlasts a failed slot", "np.where(goes_on, ", "np.where(outside, ", f"{KEEP}:ends_an"),
        Change("a block forgets the extremes", "state.get(name, np.nan)", "np.nan", f"{KEEP}:[debts"),
    ],
    "common/sums.py": [
        Change("a block forgets the sums", "padded(state.get(name), ", "padded(None, ", f"{KEEP}:[curtailment"),
    ],
    "results/block.py": [
        Change("a block counts slots from zero", "first_row + picked", "picked", f"{KEEP}:[debts"),
    ],
    "results/parts.py": [
        Change("a block loses the elements that are gone", "_union(columns_of(past, name), table.columns)",
               "table.columns", f"{KEEP}:net_that_changes"),
    ],
    "operation/log.py": [
        Change("a kept table shares the log's block", "table.copy() for", "table for", f"{KEEP}:is_whole"),
        Change("a block is filled again after it became the tables", " block = {}  #", " pass  #", KEEP),
    ],

    # Free slots

    "policies/optimal.py": [
        Change("a free slot that passes a limit teaches nothing", "if has_passed.any():", "if False:",
               f"{STRETCHES}:only_the_true_grid"),
    ],
    "policies/free_slots.py": [
        Change("a plant above its rating is free", "_first(stretch, gives_all)", "stretch", f"{STRETCHES}:any_length"),
    ],
    "dispatch/tree/many_slots.py": [
        Change("a free slot may pass a limit", " or some(y > slots.ceiling)", "", f"{STRETCHES}:at_once"),
        Change("a surplus always pays", "-slots.margin[:, None]", "-1.0", f"{STRETCHES}:less_output"),
    ],

    # Schemes

    "policies/schemes/ergodic.py": [
        Change("price learning is off", "(shadow_sum[k] + guess) / (shadow_weight[k] + FIRST_WEIGHT)",
               "guess / FIRST_WEIGHT", f"{LEARNING}:debt_is_repaid"),
        Change("old prices are never forgotten", "np.exp(-weight / HORIZON)", "1.0", f"{LEARNING}:follows_it"),
        Change("idle slots lower the price", "mattered & ", "", f"{LEARNING}:another_limit"),
        Change("no bound holds the cap", "np.minimum(terms.hard, debt_free + limits.cap)", "terms.hard",
               f"{GUARANTEE}:cap[low-1]"),
        Change("debts turn into credit", "np.maximum(debt + change, 0.0)", "debt + change",
               f"{GUARANTEE}:cap[high-1] {GUARANTEE}:cap[high-3]"),
        Change("wrong predictions are forgiven", "cap + max_tightening * ~unreachable", "cap", f"{GUARANTEE}:add_up"),
        Change("debt winds up", "max_tightening * ~unreachable", "max_tightening + 1e9 * unreachable",
               f"{GUARANTEE}:wind_up"),
        Change("a cap that falls leaves the debt", "np.minimum(debt, cap), debt)", "debt, debt)",
               f"{VERDICTS}:in_debt"),
    ],
    "policies/schemes/deterministic.py": [
        Change("only the hard band holds", "np.minimum(slot.limits.average, terms.hard)", "terms.hard",
               f"{PRIORITIES}:by_bus"),
    ],
    "policies/schemes/subgradient.py": [
        Change("no projection", '"] + step, 0.0)', '"] + step, -np.inf)', f"{GUARANTEE}:table_one"),
        Change("multipliers have no effect", "price=PAPER_UNIT *", "price=0 *", "operation/test_binding.py:on_debt"),
    ],
    "policies/schemes/window.py": [
        Change("windows never earn credit", "note.credit - excess(true.y, slot.limits.average)", "note.credit",
               f"{LEARNING}:a_cloud"),
        Change("credit is never earned on purpose", "worth = DISCOUNT *", "worth = 0 *", f"{LEARNING}:earns_credit"),
        Change("steady weather earns credit", "DISCOUNT = 0.9", "DISCOUNT = 1.5", f"{LEARNING}:steady_weather"),
        Change("credit outlives its window", "if is_same_window else", "if True else", f"{GRID_CODES}:in_the_band[0]"),
        Change("a window repays no error", "np.maximum(credit / (later_slots + 1), -limits.max_tightening)", "0.0",
               f"{GRID_CODES}:repays"),
    ],
    "policies/schemes/share.py": [
        Change("the allowance goes to the first takers", "return PATIENCE *", "return 0 *", f"{LEARNING}:[scarce]"),
        Change("an ample allowance has a price", "PATIENCE * scarcity *", "PATIENCE *", f"{LEARNING}:[ample]"),
        Change("one window too many", "= allowance - ledger", "= allowance + 1 - ledger", f"{GRID_CODES}:both_sides"),
        Change("the low side is not counted", " - ledger.windows_outside[low]", "", f"{GRID_CODES}:both_sides"),
        Change("a new period brings no allowance", "== last // self.settings.period_slots", ">= 0",
               f"{LEARNING}:[ample]"),
        Change("nothing is kept for wrong forecasts", "if not settings.has_foresight:", "if False:",
               f"{GRID_CODES}:without_foresight"),
    ],
    "policies/schemes/curtailment.py": [
        Change("no premium", "price=premium *", "price=0 *", f"{LEARNING}:does_not_lift"),
        Change("no steep part", "=quadratic_penalty * slot", "=0 * slot", f"{LEARNING}:premium"),
        Change("the premium starts at the limit", "or 0.0) - RAMP", "or 0.0)", f"{LEARNING}:premium"),
        Change("an excess is not levelled", "return start + worst - RAMP,", "return start,", f"{LEARNING}:premium"),
    ],
    "policies/schemes/switching.py": [
        Change("no bound on moves", 'limits.average - memory["switching_debt"]', "limits.average",
               f"{CHANGERS}:one_days[0]"),
        Change("moves are free", "LEAST_PRICE_H = 5e-4", "LEAST_PRICE_H = 0.0", f"{SWITCHING}:never_free"),
        Change("the level is not learnt", '["switching_level"] + change', '["switching_level"]',
               f"{SWITCHING}:keeps_rising"),
        Change("debt does not raise the price", '"] + scarcity)', '"])', f"{SWITCHING}:never_free"),
    ],

    # The slot problem

    "dispatch/tariff.py": [
        Change("a deficit earns the feed-in price", "customer_bus], 0.0)", "customer_bus], -np.inf)", f"{TARIFF}:4a"),
        Change("all output is a surplus", " - load_p[:, inverters.customer_bus]", "", f"{TARIFF}:4a"),
        Change("losses are sought", "return max(price, premium)", "return self.grid", f"{TARIFF}:-ac]"),
        Change("no nominal price", "self.feed_in if self.grid or self.feed_in else self.scale", "self.feed_in",
               f"{TARIFF}:-ac]"),
        Change("energy's value ignores the feed-in price", "abs(self.grid - self.nominal_feed_in)", "abs(self.grid)",
               f"{TARIFF}:value_of_energy"),
        Change("nobody is protected", "if is_plant[k] and generation", "if False and generation", f"{TARIFF}:-ac]"),
        Change("protection overloads inverters", "max(within_rating,", "max(p_max[k],",
               "schemes/test_odd_prices.py:need_not_overload"),
        Change("protection ignores reactive power", "rating[k] ** 2 - least_q**2", "rating[k] ** 2",
               f"{TARIFF}:protected_output"),
    ],
    "dispatch/priorities.py": [
        Change("hard limits do not come first", "bound=1e5, hard=1e7", "bound=1e5, hard=0.0",
               f"{PRIORITIES}:not_broken_to_ease"),
        Change("no last resort", "in (_last_resort, ", "in (", f"{PRIORITIES}:last_and_least"),
        Change("a mild result outranks a safe one", " and _hard_excess(problem, best) <= _hard_excess(problem, safe)",
               "", "dispatch/test_tree_solver.py:wait_for_clarabel"),
        Change("a surplus comes back in the last resort", "offer.between(offer.p_min, p, problem",
               "offer.between(offer.p_min, offer.p_max, problem", f"{PRIORITIES}:no_surplus_is_kept"),
        Change("plants are never spared", ", _spare_plants):", "):", f"{PRIORITIES}:that_stays"),
        Change("plants are always spared", "0.0, worth))", "0.0, 0.0))", f"{PRIORITIES}:that_stays"),
        Change("a model's error is not corrected", "if not some(corrected):", "if True:",
               "limits/test_exchange.py:negative_price"),
        Change("the fallback is not safe", "float(candidate.violations.sum())", "0.0",
               "controller/test_faults.py:safe_setpoint[ac"),
    ],
    "dispatch/tree/active_set.py": [
        Change("the short path never hands on", "if curtails:", "if False:", f"{SHORT}:hands_on"),
        Change("less output makes no room", "cost_by_p += cost_by_q *", "cost_by_p += 0 *", f"{SHORT}:hands_on"),
        Change("ties depend on the start", "residual[n, Q] += pull *", "residual[n, Q] += 0 *", f"{SHORT}:equally"),
    ],

    # Meshes

    "grid/conversion.py": [
        Change("a mesh ignores phase shifts", "1j * (idle_angle[copy]", "0j * (idle_angle[copy]",
               f"{SWEEP}:round_a_loop[True]"),
    ],
    "grid/topology.py": [
        Change("a mesh joins parallel branches that shift unlike", "np.exp(1j * np.nan", "np.exp(0j * np.nan",
               f"{SWEEP}:round_a_loop[True]"),
    ],
    "grid/mesh.py": [
        Change("both sides of a loop turn the angle alike", "(loop, other, -1)", "(loop, other, 1)",
               f"{MESHES}:cut_branch"),
        Change("a gen at its limit has the wrong sign", "-self.q_fixed)", "self.q_fixed)", f"{MESHES}:its_limit_again"),
    ],
    "grid/generators.py": [
        Change("a mesh keeps limits of gens that runpp ignores", "if self.limits.enforce_q and ", "if ",
               f"{SWEEP}:enforces_them"),
    ],
    "dispatch/reactive_limits.py": [
        Change("no gen of a mesh changes sides", "_changed_sides(choice, upper_in_way, lower_in_way)\n", "choice\n",
               f"{MESHES}:beside_a_gen"),
    ],

    # Forecasts

    "policies/outlook.py": [
        Change("misses do not widen the margins", "self.misses + is_miss", "self.misses",
               f"{FORECAST}:pass_a_hard_limit[0]"),
        Change("demand has no margin", "return least - margin, most + margin", "return least, most",
               f"{RANGE}:noisy_load"),
        Change("a window's last slot is like any other", " or self._ends_a_window(moment)", "",
               f"{RANGE}:last_slot"),
        Change("a saved net forgets its errors", 'dict(plain["errors"])', "{}", f"{FORECAST}:its_margins[robust]"),
    ],
    "policies/forecast.py": [
        Change("the user's forecast is not read", "get_indexer(frame.columns)] = row", "get_indexer([])] = 0.0",
               f"{RANGE}:own_forecast"),
    ],
    "policies/rule.py": [
        Change("a plant has no ceiling", "np.minimum(available, self.ceiling)", "available",
               f"{FORECAST}:lesser_of_its_ceiling_and_its_power[fast]"),
        Change("a plant absorbs as much under a cloud", "self.q + self.q_per_p * shortfall", "self.q",
               f"{FORECAST}:under_a_cloud"),
    ],
    "policies/without_foresight.py": [
        Change("the plan reads its own slot", "._replace(inputs=expected_range.high)", "", f"{FORECAST}:later_one[1]"),
        Change("a slot that diverges is no miss", ".expected, is_miss)", ".expected, False)",
               f"{RISK}:gusts"),
        Change("the slack's margins never shrink", "for share in SLACK_MARGINS:", "for share in ():",
               f"{RISK}:wanders"),
    ],
    "policies/worst_case.py": [
        Change("no rule is cut back for a limit's own worst case", "max(excess, default=0.0) <= TOLERANCE", "True",
               f"{RISK}:shade_on_runpp[0]"),
    ],

    # Changers

    "policies/easing.py": [
        Change("a limit out of a tap's reach stops it", "in _classes(before, after, room):", "in [before >= 0]:",
               f"{CHANGERS}:no_tap_can_mend"),
        Change("a tap's step never harms", "return Effect.HARMS", "return Effect.NONE",
               f"{CHANGERS}:only_moves_an_excess"),
        Change("a tap trades one limit for another", "LEAST_GAIN * gains.clip(0).sum()", "0.0",
               f"{CHANGERS}:only_moves_an_excess"),
    ],
    "policies/tap_search.py": [
        Change("a hard limit waits for the tap's allowance", "if eases_hard or worth_a_move:", "if worth_a_move:",
               f"{CHANGERS}:outranks"),
        Change("no steps are kept for a tap's way back", "* (1 + way_back)", "", f"{CHANGERS}:way_back_are_kept[3]"),
        Change("a round makes one move", "enumerate(others)", "[]", f"{MOVES}:its_square"),
        Change("a round makes moves that overlap", "< MOST_OVERLAP * smaller", ">= 0",
               "results/test_formats.py:version_3"),
    ],
    "grid/moves.py": [
        Change("a phase shift is like any other step", "has_same_angles and ", "", f"{MOVES}:any_positions"),
        Change("a shunt's step has no effect", "+= effect.added_shunt", "+= 0", f"{MOVES}:any_positions"),
    ],
    "devices/changer/groups.py": [
        Change("a parallel tap stays behind", "else member.towards(ahead.level, sign)", "else member",
               f"{CHANGERS}:move_together"),
        Change("a group leaves a tap at the end of its range behind", "if falls_behind and", "if False and",
               f"{TAP_SURVEY}:shorter_range"),
        Change("parallel taps never get back in step", "if nearer is not member:", "if False:",
               f"{CHANGERS}:back_in_step"),
    ],
    "devices/changer/device.py": [
        Change("moves count from the first position", "self._position = position", "pass",
               f"{CHANGERS}:positions_stay"),
    ],

    # Transformer heat

    "devices/heat/heating.py": [
        Change("oil has no k11", "c.k11 * c.oil_time_min", "c.oil_time_min", f"{HEAT}:the_standard"),
        Change("no overshoot of the hot spot", "h1.winding - h2.winding", "h1.winding", f"{HEAT}:the_standard"),
        Change("a run starts cold", "np.where(np.isnan(state), 1.0,", "np.where(False, 1.0,", f"{HEAT}:two_hours"),
    ],
    "devices/heat/device.py": [
        Change("heat is forgotten", 'self.state["temperatures"] = np.array(', "np.array(",
               f"{HEAT}:hot_spot_bind[{{}}]"),
        Change("all paper ages alike", "hot_spot_at(rate, self._upgraded)", "hot_spot_at(rate, 0 * self._upgraded)",
               f"{HEAT}:rate_of_ageing"),
        Change("ageing has twice its cap", "cap=cap,", "cap=2 * cap,", f"{HEAT}:the_cap[0]"),
    ],

    # Batteries

    "devices/battery/device.py": [
        Change("a block forgets the last charge", 'state.get("soc_percent")', "None", f"{KEEP}:batteries"),
        Change("a battery has no losses", "np.where(drawn > 0, drawn * efficiency, drawn / efficiency)", "drawn",
               f"{BATTERY}:within_all_limits[0]"),
        Change("a battery has no self-discharge", "stored - (1 - self._kept) *", "stored - 0 *",
               f"{BATTERY}:within_all_limits[0]"),
    ],
    "devices/battery/rules.py": [
        Change("a battery overlooks waiting loads", " + inputs.wish[0]", "", f"{LOADS}:battery_recharges"),
        Change("a full battery goes on charging", "-room / plate.efficiency", "np.full(len(room), -np.inf)",
               f"{BATTERY_PLAN}:when_the_battery_is_full"),
        Change("a battery forgets yesterday", 'self._remember("yesterday", view, problem, q)', "pass",
               f"{BATTERY}:saw_yesterday"),
        Change("a battery ignores the forecast", "self._expected_with_forecast(view.moment.position)", "expected",
               f"{BATTERY_PLAN}:on_the_first_day[fast]"),
        Change("a wrong forecast is not corrected", "forecast[LEAST] += surprise", "pass",
               f"{BATTERY_PLAN}:by_yesterday[low]"),
        Change("an idle battery shares a peak", "if some(can_charge != can_discharge):", "if False:",
               f"{BATTERY_PLAN}:no_share_of_a_peak"),
    ],
    "devices/battery/day_ahead.py": [
        Change("a battery sells what it cannot buy back", "-np.inf if pays_to_sell else holding_price", "-np.inf",
               f"{BATTERY_PLAN}:nobody_expected[flat-90]"),
        Change("a battery plans without its wear", "float(self.settings.prices.wear)", "0.0", f"{BATTERY}:its_wear"),
    ],
    "planning/room.py": [
        Change("a broken limit may get worse", "if some(over := self._has_over[slots]):",
               "if some(over := self._has_over[slots]) and False:", f"{CAPACITY}:broken_already"),
        Change("an overload may be reversed", "np.minimum(before, a_little_less)", "before", f"{CAPACITY}:other_way"),
        Change("a newcomer has no reactive power", "drawn_mw * mvar_per_mw", "0.0", f"{CONNECTION}:reactive_power"),
    ],
    "planning/capacity.py": [
        Change("a guess that is too small stands", "    if again:", "    if False:", f"{CAPACITY}:sample_of_slots"),
    ],
    "planning/search.py": [
        Change("the few slots are not confirmed", "            given_up = self._broken(choice)",
               "            given_up[:] = True", f"{REINFORCEMENT}:only_after"),
        Change("upgrades are not pruned", "self._pruned(self._best_in_few(), smallest)", "self._best_in_few()",
               f"{REINFORCEMENT}:smallest_that"),
    ],
    "planning/upgrades.py": [
        Change("lines are laid one by one", "            joined.add_edge(*labels)", "            pass",
               f"{REINFORCEMENT}:laid_together"),
    ],
    "study/upgrade_search.py": [
        Change("the price counts as the grid", "causes.slot[~causes.cause.isin(PLANTS_OWN)]", "causes.slot",
               f"{REINFORCEMENT}:for_the_price"),
    ],
    "devices/load/outlook.py": [
        Change("loads keep no slack", "for one in (by_price, cold_spell)", "for one in (by_price, by_price)",
               f"{LOADS}:keeps_slack"),
        Change("loads do not wait for spare power", "* (price > 0)", "* 0", f"{LOADS}:second_day"),
        Change("loads ignore the forecast", "known = first_known(groups.sums(forecast), known)", "pass",
               f"{LOADS}:forecast_of_a_full"),
    ],
    "devices/load/bids.py": [
        Change("losses are not shared", "1 + FAIRNESS * unserved + PAST_FAIRNESS * lost_share[load]", "1.0",
               f"{LOADS}:like_customers"),
        Change("lost load has no price", "min(lost_price - price, MOST_WORTH * scale)", "MOST_WORTH * scale",
               f"{LOADS}:worth_of_lost"),
        Change("a load does not outbid a battery", "due_worth * fairness + for_battery", "due_worth * fairness",
               f"{LOADS}:charged_battery"),
    ],
    "devices/load/device.py": [
        Change("an abandoned backlog is not lost", "waiting[:-1] * has_left", "waiting[:-1] * 0", f"{LOADS}:leaves"),
        Change("a load passes its rating", "np.minimum(np.add.reduce(asking.queue), rating)",
               "np.add.reduce(asking.queue)", f"{LOADS}:and_a_word[fast]"),
    ],
    "policies/metered/policy.py": [
        Change("metered: the error is not corrected", "ModelError(slope, offset + margin)", "None",
               f"{METERS}:one_meter"),
        Change("metered: no margin", "offset + margin", "offset", f"{METERS}:noisy_meters"),
        Change("metered: the policy learns from the truth", "observed._replace(y=y[None])", "observed",
               f"{METERS}:no_meter_can_notice"),
        Change("metered: a saved controller forgets", 'self._readings = own["readings"]', "pass",
               f"{METERS}:saved_controller"),
    ],
    "policies/metered/speakers.py": [
        Change("metered: a far meter speaks well", "bus_share < LEAST_SHARE", "bus_share < 0", f"{METERS}:are_named"),
    ],
    "planning/curve_fit.py": [
        Change("curves: no volt-watt", "for shape in shapes) > 0:", "for shape in shapes) > 9:", f"{CURVES}:volt_watt"),
        Change("curves: no lower ramp", "and reach.q1.any()", "and False", f"{CURVES}:low_voltage"),
        Change("curves: they may be steep", "MOST_GAIN = 0.95", "MOST_GAIN = 99", f"{CURVES}:without_damping"),
        Change("curves: the worst slots are trusted", "        if not len(failed):", "        if True:",
               f"{CURVES}:only_under_the_curve"),
    ],
    "plugin/curve_controller.py": [
        Change("curves: the available power is lost", "if not self._in_series:", "if False:",
               f"{CURVES}:single_power_flow"),
    ],
    "policies/situation.py": [
        Change("every load gives way to a broken limit", "if not some(is_load):", "if True:", f"{LOADS}:only_loads"),
    ],
    "dispatch/phases/rounds.py": [
        Change("phases: debt has no price", "Tier(terms.threshold, terms.linear_penalty)",
               "Tier(terms.threshold, 0 * terms.linear_penalty)", f"{PHASES}:penalty_on_debt"),
        Change("phases: losses are free", "problem.loss_price / grid.base_mva", "0.0", f"{PHASES}:balanced_net"),
    ],
    "dispatch/phases/step.py": [
        Change("phases: a surplus is not paid", "if problem.feed_in_price else 0", "* 0", f"{PHASES}:balanced_net"),
    ],
    "limits/unbalance.py": [
        Change("phases: unbalance is free", "if percent == math.inf:", "if True:", f"{PHASES}:slsqp_found"),
    ],
    "grid/phases.py": [
        Change("phases: delta counts as wye", "np.eye(3) - np.roll(np.eye(3), 1, axis=1)", "np.eye(3)",
               f"{PHASES}:random_nets"),
    ],
    "dispatch/tree/equations.py": [
        Change("the solver does not see a load's q", "tie = q_with_p[n - system.nodes]", "tie = 0.0",
               f"{LOADS}:clarabel_ties"),
    ],
}
# fmt: on
