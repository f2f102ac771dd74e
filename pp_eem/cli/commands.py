"""The commands. Each returns the exit code. `COMMANDS` of `pp_eem.cli` has their help and their flags."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

import pp_eem
from pp_eem.cli import flags, messages, settings
from pp_eem.cli.folder import folder_from, workers_from
from pp_eem.cli.printing import exit_code, print_answer, print_table, print_written
from pp_eem.data.case import BUILT_IN, Case, inspect, load_case, short_name
from pp_eem.errors import EEMWarning, SettingsError
from pp_eem.report.answer import brief_table, run_answer
from pp_eem.report.conditions import FORESIGHT, period, voltage_limits
from pp_eem.report.output import as_csv, as_png
from pp_eem.report.overview import overview
from pp_eem.report.remedy_answer import not_tried
from pp_eem.results import Results, with_settings
from pp_eem.study import hosting, relay
from pp_eem.study.compare import Comparison, comparison_runs, options_for, reports_of, run_comparison, schemes_to_run
from pp_eem.study.digest import digest
from pp_eem.study.folder import Folder
from pp_eem.study.preparation import checked_run
from pp_eem.study.remedies import building_terms, run_remedies
from pp_eem.study.remedy_runs import remedy_runs
from pp_eem.study.runner import run_in
from pp_eem.study.runs import Run
from pp_eem.study.validation import validation_runs, validation_table


def check(arguments: Namespace) -> int:
    """Print how the files are read and what would be controlled. Fails if something stands in the way."""
    limits = settings.limits_from(arguments)
    with messages.waiting("Loading the net and its data"):
        net, lines = inspect(flags.request_from(arguments, arguments.net, arguments.seed))
    for line in lines:
        print(line)
    devices = settings.devices_from(arguments) | settings.knowledge_from(arguments)
    report = pp_eem.check(net, arguments.sgens, limits=limits, model=arguments.model, **devices)
    print(messages.with_flags(str(report), arguments.parser.flags))
    return 0 if report.ok else 1


def run(arguments: Namespace) -> int:
    """Run one scheme. If the run ends early, the slots so far are saved as `partial.eem`."""
    case = loaded_case(arguments, arguments.net, arguments.seed)
    options = {**settings.options_from(arguments, case), "scheme": arguments.scheme}
    inputs_digest = digest(Run(case.net, case.profiles, None, options))
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "run.png"], ["results"])
        try:
            results = pp_eem.simulate(case.net, case.profiles, progress=True, **options)
        except BaseException as error:
            partial = getattr(error, "results", None)
            if isinstance(partial, Results) and len(partial.slots):
                folder.store({"partial": with_sources(partial, case)})
            raise
        results = with_settings(with_sources(results, case), inputs_digest=inputs_digest)
        folder.store({"results": results})
        summary = results.summary()
        table = pd.DataFrame([summary]).rename_axis("scheme")
        picture = overview(results, case.title)
        folder.write_reports({"summary.csv": as_csv(table), "run.png": as_png(picture)})
    print(summary.to_string())
    print_answer(run_answer(results)._replace(table=pd.DataFrame()))
    print_written(arguments.out / "run.png")
    return exit_code(table)


def compare(arguments: Namespace) -> int:
    """Do what `pp_eem.compare` does, and print its answer."""
    case = loaded_case(arguments, arguments.net, arguments.seed)
    options = settings.options_from(arguments, case)
    schemes = schemes_to_run(arguments.schemes, options, arguments.foresight, arguments.hindsight)
    plan = comparison_runs(case.net, case.profiles, None, schemes, options, arguments.model)
    with folder_from(arguments) as folder, workers_from(arguments, plan.given) as workers:
        comparison = run_comparison(plan, folder, workers)
        if comparison:
            print_answer(_written(comparison, case, folder)._answer())
            print_written(arguments.out / "report.html")
    return exit_code(comparison.summary())


def remedies(arguments: Namespace) -> int:
    """Do what `pp_eem.remedies` does, and print its answer."""
    case = loaded_case(arguments, arguments.net, arguments.seed, any_taps=True)
    options = settings.options_from(arguments, case)
    plan = remedy_runs(checked_run(case.net, case.profiles, None, options))
    costs = None if arguments.no_reinforcement else settings.costs_from(arguments, case)
    terms = building_terms(costs, arguments.curtailed_share)
    with folder_from(arguments) as folder, workers_from(arguments, plan.bare) as workers:
        found = run_remedies(plan, terms, folder, workers)
        if found:
            print_answer(_written(found, case, folder)._answer(), _left_out(found.left_out, arguments))
            print_written(arguments.out / "report.html")
    return exit_code(found.summary())


def hosting_capacity(arguments: Namespace) -> int:
    """Do what `pp_eem.hosting_capacity` does, and print its answer with the conditions under which it holds."""
    case = loaded_case(arguments, arguments.net, arguments.seed, any_taps=arguments.remedies)
    options = settings.options_from(arguments, case)
    if arguments.scheme:
        options["scheme"] = arguments.scheme
    plan = hosting.hosting_runs(case.net, case.profiles, None, arguments.curtailed_share, arguments.remedies, options)
    with folder_from(arguments) as folder, workers_from(arguments, plan.given) as workers:
        found = hosting.search_capacity(plan, folder, workers)
        found = hosting.with_results(found, lambda results: with_sources(results, case))
        hosting.write_capacity(found, folder, case.title)
    hosting.warn_about(found)

    first = next(iter(found.rows.values())).results
    conditions = [
        f"Period: {period(first)}",
        f"Voltage limits: {voltage_limits(first)}",
        f"Foresight: {FORESIGHT[first.settings['forecast']]}",
    ]
    print_answer(found._answer(), [*_left_out(found.left_out, arguments), *conditions])
    print_written(arguments.out / hosting.REPORT_FILE)
    return 0


def study(arguments: Namespace) -> int:
    """Run each scheme on each net, and on a built-in feeder with each seed."""
    runs = {}
    for name, run in _study_runs(arguments):
        if name in runs:
            raise SettingsError(f"two runs would be named {name}. Give each net and seed once, by its own name.")
        runs[name] = run
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv"])
        table = _run_all(runs, folder, arguments)
        folder.write_reports({"summary.csv": as_csv(table)})
    finished = table[table.error == ""]
    prices = next(iter(runs.values())).options["prices"]  # the same for all runs
    print_table(brief_table(dict(finished.iterrows()), prices.currency))
    print_written(arguments.out / "summary.csv")
    return exit_code(table)


def _study_runs(arguments: Namespace) -> Iterator[tuple[str, Run]]:
    for net in arguments.nets:
        variants = [("", arguments.seed)]
        if arguments.seeds and net in BUILT_IN:
            variants = [(f"_seed{seed}", seed) for seed in arguments.seeds]
        for suffix, seed in variants:
            case = loaded_case(arguments, net, seed)
            for scheme in arguments.schemes:
                options = options_for(scheme, arguments.schemes, settings.options_from(arguments, case))
                yield f"{short_name(net)}_{scheme}{suffix}", Run(case.net, case.profiles, None, options)


def validate(arguments: Namespace) -> int:
    """Run deterministic control and averaging on SimBench's grids, and print them side by side."""
    runs = validation_runs(arguments.grids, arguments.days, arguments.engine)
    with folder_from(arguments) as folder:
        folder.require_writable(["summary.csv", "validation.csv"])
        table = _run_all(runs, folder, arguments)
        condensed = validation_table(table, arguments.grids)
        folder.write_reports({"summary.csv": as_csv(table), "validation.csv": as_csv(condensed)})
    print(condensed.to_string(float_format="{:.6g}".format))
    print_written(arguments.out / "validation.csv")
    return exit_code(table)


def paper(arguments: Namespace) -> int:
    """Run the paper's experiments, and print our values beside its own."""
    from pp_eem.paper import reproduce

    with flags.executor_from(arguments) as executor:
        table = reproduce(arguments.out, arguments.data, arguments.workers, executor)
    print(table.to_string(float_format="{:.6g}".format, na_rep=""))
    print_written(arguments.out / "table.csv")
    return 0


def loaded_case(arguments: Namespace, name: str, seed: int, any_taps: bool = False) -> Case:
    """Load a net with its data, and print how each file was read. The warnings go into the report too."""
    request = flags.request_from(arguments, name, seed)
    said: list[relay.Said] = []
    try:
        with messages.waiting("Loading the net and its data"), relay.collecting() as said:
            case = load_case(request._replace(any_taps=any_taps))
    finally:
        for category, text in said:
            warnings.warn(text, category, stacklevel=2)
    for line in case.files:
        print(line, flush=True)
    ours = [f"Warning: {text}" for category, text in said if category is EEMWarning]
    return case._replace(files=(*case.files, *ours))


def _start(case: Case) -> pd.Timestamp | None:
    return None if case.times is None else case.times[0]


def with_sources(results: Results, case: Case) -> Results:
    """Return the results with what only the command knows of their inputs."""
    known = {"start": _start(case), "currency": case.currency, "files": case.files}
    return with_settings(results, **{key: value for key, value in known.items() if value})


def _written(comparison: Comparison, case: Case, folder: Folder) -> Comparison:
    """Save the runs again with their sources, write the reports, and return the comparison with those sources."""
    runs = {name: with_sources(results, case) for name, results in comparison.items()}
    for name, results in runs.items():
        folder.save(name, results)
    comparison = replace(comparison, _results=runs)
    folder.write_reports(reports_of(comparison, case.title))
    return comparison


def _left_out(reasons: Mapping[str, str], arguments: Namespace) -> list[str]:
    return not_tried(reasons, reword=lambda why: messages.with_flags(why, arguments.parser.flags))


def _run_all(runs: dict[str, Run], folder: Folder, arguments: Namespace) -> pd.DataFrame:
    with workers_from(arguments) as workers:
        record = run_in(folder, runs, workers)
    record.warn()
    return record.table()
