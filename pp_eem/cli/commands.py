"""The commands. Each returns the exit code. `COMMANDS` of `pp_eem.cli` has their help and their flags."""

import sys
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

import pp_eem
from pp_eem.cli import flags, messages, settings
from pp_eem.cli.folder import folder_from, workers_from
from pp_eem.data.case import BUILT_IN, Case, Request, inspect, load_case, short_name
from pp_eem.errors import EEMWarning, SettingsError, named
from pp_eem.report import remedy_wording, wording
from pp_eem.report.conditions import conditions, period
from pp_eem.report.output import as_csv, as_png
from pp_eem.report.overview import overview
from pp_eem.report.scoreboard import scoreboard
from pp_eem.results import Results, with_settings
from pp_eem.study import hosting, relay
from pp_eem.study.compare import Comparison, comparison_runs, options_for, reports_of, run_comparison, with_baselines
from pp_eem.study.digest import digest
from pp_eem.study.folder import Folder
from pp_eem.study.preparation import checked_run
from pp_eem.study.remedies import run_remedies
from pp_eem.study.remedy_runs import remedy_runs
from pp_eem.study.runner import run_in
from pp_eem.study.runs import Run, carry_out
from pp_eem.study.validation import validation_runs, validation_table

DEMO = Request("1-MV-rural--2-sw", start=pd.Timestamp("2016-12-15"), days=9)
"""A windy spell, in which the hard band alone breaks the mean. It ends in a calm, when all debt has been paid back."""
DEMO_TITLE = (
    "Nine windy days of 2016 on SimBench's 1-MV-rural--2-sw, at 100 per MWh.\nOnly volt-var uses reactive power"
)
FAILED = ("fallback", "bad_input", "diverged")
HEADLINE = [
    "cost",
    "curtailed_mwh",
    "loss_mwh",
    "max_vm_pu",
    "max_mean_vm_pu",
    "hard_limits_held",
    "average_limits_held",
]


def demo(arguments: Namespace) -> int:
    schemes = ("none", "deterministic", "hard-band", "ergodic", "volt-var")
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "demo.png"], schemes)
        print(f"{DEMO_TITLE}. The first run compiles the solver, which takes a moment.")
        case = load_case(DEMO)
        options = {"engine": "fast", "limits": pp_eem.Limits(q_max=0)}
        runs = {scheme: Run(case.net, case.profiles, None, {**options, "scheme": scheme}) for scheme in schemes}
        digests = {scheme: digest(run) for scheme, run in runs.items()}
        folder.make_room_for(digests)
        results = {}
        for scheme in schemes:
            found = carry_out(runs[scheme], progress=True)
            results[scheme] = with_settings(_with_sources(found, case), inputs_digest=digests[scheme])
            folder.save(scheme, results[scheme])
        summaries = {scheme: results[scheme].summary() for scheme in schemes}
        table = pd.DataFrame(summaries.values()).rename_axis("scheme")
        picture = scoreboard(results, f"{DEMO_TITLE}.")
        folder.write_reports({"summary.csv": as_csv(table), "demo.png": as_png(picture)})
    print(f"\n{table[HEADLINE].to_string(float_format='{:.4f}'.format)}")
    _say(wording.answer(summaries)[:1], arguments.out / "demo.png")
    return 0


def check(arguments: Namespace) -> int:
    limits = settings.limits_from(arguments)
    net, lines = inspect(flags.request_from(arguments, arguments.net, arguments.seed))
    for line in lines:
        print(line)
    report = pp_eem.check(
        net, arguments.sgens, limits=limits, model=arguments.model, **settings.devices_from(arguments)
    )
    print(messages.with_flags(str(report), messages.flags_of(arguments.parser)))
    return 0 if report.ok else 1


def run(arguments: Namespace) -> int:
    case = _case(arguments, arguments.net, arguments.seed)
    options = {**settings.options_from(arguments, case), "scheme": arguments.scheme}
    inputs_digest = digest(Run(case.net, case.profiles, None, options))
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "run.png"], ["results"])
        try:
            results = pp_eem.simulate(case.net, case.profiles, progress=True, **options)
        except BaseException as error:
            if isinstance(partial := getattr(error, "results", None), Results) and len(partial.slots):
                folder.store({"partial": _with_sources(partial, case)})
            raise
        results = with_settings(_with_sources(results, case), inputs_digest=inputs_digest)
        folder.store({"results": results})
        summary = results.summary()
        table = pd.DataFrame([summary]).rename_axis("scheme")
        picture = overview({arguments.scheme: results}, case.title)
        folder.write_reports({"summary.csv": as_csv(table), "run.png": as_png(picture)})
    print(summary.to_string())
    _say([wording.verdict(arguments.scheme, wording.described(results), case.currency)], arguments.out / "run.png")
    return _exit_code(table)


def compare(arguments: Namespace) -> int:
    case, out = _case(arguments, arguments.net, arguments.seed), arguments.out
    schemes = with_baselines(arguments.schemes, settings.devices_from(arguments).get("storages"))
    schemes += [*["foresight"] * arguments.foresight, *["hindsight"] * arguments.hindsight]
    options = settings.options_from(arguments, case)
    plan = comparison_runs(case.net, case.profiles, None, schemes, options, arguments.model)
    with folder_from(arguments) as folder, workers_from(arguments, plan.given) as workers:
        comparison = run_comparison(plan, folder, workers)
        if comparison:
            _say(wording.answer(_write_report(comparison, case, folder), case.currency), out / "report.html")
    return _exit_code(comparison.summary())


def remedies(arguments: Namespace) -> int:
    case, out = _case(arguments, arguments.net, arguments.seed, any_taps=True), arguments.out
    options = settings.options_from(arguments, case)
    plan = remedy_runs(checked_run(case.net, case.profiles, None, options))
    with folder_from(arguments) as folder, workers_from(arguments, plan.bare) as workers:
        found = run_remedies(plan, folder, workers)
        if found:
            summaries = _write_report(found, case, folder)
            sentences = remedy_wording.answer(summaries, found.tap_pos, case.currency)
            _say([*sentences, *_left_out(found.left_out, arguments)], out / "report.html")
    return _exit_code(found.summary())


def hosting_capacity(arguments: Namespace) -> int:
    case, out = _case(arguments, arguments.net, arguments.seed, any_taps=arguments.remedies), arguments.out
    options = settings.options_from(arguments, case) | ({"scheme": arguments.scheme} if arguments.scheme else {})
    plan = hosting.hosting_runs(case.net, case.profiles, None, arguments.curtailed_share, arguments.remedies, options)
    with folder_from(arguments) as folder, workers_from(arguments, plan.given) as workers:
        found = hosting.search_capacity(plan, folder, workers)
        hosting.write_capacity(found, folder)
    hosting.warn_about(found)
    table = found.summary()
    print(table[["factor", "installed_mw", "curtailed_share", *HEADLINE[3:]]].to_string(float_format="{:.4f}".format))
    facts = conditions(case.net, results := _with_sources(found.results, case), "")
    sentences = [*remedy_wording.capacities(table, found.tap_pos), *_left_out(found.left_out, arguments)]
    sentences += [f"Period: {period(results)}", *(f"{name}: {facts[name]}" for name in ("Voltage limits", "Foresight"))]
    _say(sentences, out / hosting.HOSTING_FILE)
    return 0


def study(arguments: Namespace) -> int:
    runs = {}
    for name in arguments.nets:
        for seed in arguments.seeds if arguments.seeds and name in BUILT_IN else [None]:
            case = _case(arguments, name, arguments.seed if seed is None else seed)
            for scheme in arguments.schemes:
                label = f"{short_name(name)}_{scheme}" + ("" if seed is None else f"_seed{seed}")
                if label in runs:
                    raise SettingsError(
                        f"two runs would be named {label}. Give each net and seed once, by its own name."
                    )
                options = options_for(scheme, arguments.schemes, settings.options_from(arguments, case))
                runs[label] = Run(case.net, case.profiles, None, options)
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv"])
        table = _run_all(runs, folder, arguments)
        folder.write_reports({"summary.csv": as_csv(table)})
    print(table.reindex(columns=HEADLINE).to_string(float_format="{:.4f}".format))
    _say([], arguments.out / "summary.csv")
    return _exit_code(table)


def validate(arguments: Namespace) -> int:
    runs = validation_runs(arguments.grids, arguments.days, arguments.engine)
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "validation.csv"])
        table = _run_all(runs, folder, arguments)
        condensed = validation_table(table, arguments.grids)
        folder.write_reports({"summary.csv": as_csv(table), "validation.csv": as_csv(condensed)})
    print(condensed.to_string(float_format="{:.6g}".format))
    _say([], arguments.out / "validation.csv")
    return _exit_code(table)


def paper(arguments: Namespace) -> int:
    from pp_eem.paper import reproduce

    with flags.executor_from(arguments) as executor:
        table = reproduce(arguments.out, arguments.data, arguments.workers, executor)
    print(table.to_string(float_format="{:.6g}".format, na_rep=""))
    _say([], arguments.out / "table.csv")
    return 0


def _case(arguments: Namespace, name: str, seed: int, any_taps: bool = False) -> Case:
    """The warnings on its files go into the report too."""
    request = flags.request_from(arguments, name, seed)
    said: list[relay.Said] = []
    try:
        with relay.collecting() as said:
            case = load_case(request._replace(any_taps=any_taps))
    finally:
        for category, text in said:
            warnings.warn(text, category, stacklevel=2)
    for line in case.files:
        print(line, flush=True)
    return case._replace(files=(*case.files, *(f"Warning: {text}" for kind, text in said if kind is EEMWarning)))


def _with_sources(results: Results, case: Case) -> Results:
    known = {"start": None if case.times is None else case.times[0], "currency": case.currency, "files": case.files}
    return with_settings(results, **{key: value for key, value in known.items() if value})


def _write_report(comparison: Comparison, case: Case, folder: Folder) -> dict[str, pd.Series]:
    """Also prints the table. Returns what the sentences need."""
    runs = {name: _with_sources(results, case) for name, results in comparison.items()}
    for name, results in runs.items():
        folder.save(name, results)
    start = None if case.times is None else case.times[0]
    folder.write_reports(reports_of(replace(comparison, _results=runs), case.title, start))
    print(comparison.summary()[HEADLINE].to_string(float_format="{:.4f}".format))
    return {name: wording.described(results) for name, results in runs.items()}


def _left_out(reasons: Mapping[str, str], arguments: Namespace) -> list[str]:
    known = messages.flags_of(arguments.parser)
    return [f"{name} is left out: {messages.with_flags(why, known)}" for name, why in reasons.items()]


def _run_all(runs: dict[str, Run], folder: Folder, arguments: Namespace) -> pd.DataFrame:
    with workers_from(arguments) as workers:
        record = run_in(folder, runs, workers)
    record.warn()
    return record.table()


def _exit_code(table: pd.DataFrame) -> int:
    """1 if a run failed, or none of its slots was solved."""
    counts = table.reindex(columns=["slots", *(f"slots_{status}" for status in FAILED)]).astype(float)
    unsolved = table.index[counts.iloc[:, 1:].sum(axis=1) >= counts.slots]
    if len(unsolved):
        print(
            f"pp-eem: error: every slot of {named('run', unsolved)} failed. The warnings above say why; "
            "check the net and the units of the profiles with pp-eem check.",
            file=sys.stderr,
        )
    return int(len(unsolved) > 0 or ("error" in table and (table.error != "").any()))


def _say(sentences: Iterable[str], path: Path) -> None:
    for sentence in sentences:
        print(f"\n{textwrap.fill(sentence, 100)}")
    print(f"\nWrote {path}, and the results beside it.")
