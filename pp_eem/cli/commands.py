"""The commands. Each returns the exit code; its docstring is its help."""

import textwrap
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import pp_eem
from pp_eem.cli import flags, settings
from pp_eem.data.case import BUILT_IN, Case, Request, load_case, load_net
from pp_eem.errors import SettingsError
from pp_eem.report import wording
from pp_eem.report.output import write_csv, write_picture
from pp_eem.report.overview import overview
from pp_eem.results import Results, with_settings
from pp_eem.study.compare import options_for, run_comparison
from pp_eem.study.runner import results_path, run_study
from pp_eem.study.runs import Run
from pp_eem.study.validation import validation_runs, validation_table

DEMO = Request("1-MV-rural--2-sw", start=pd.Timestamp("2016-05-29"))
DEMO_TITLE = "SimBench 1-MV-rural--2-sw on 29 May 2016, without reactive power"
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
    """Show no control, deterministic and ergodic control side by side on a SimBench day."""
    _prepare(arguments.out)
    print(f"{DEMO_TITLE}. The first run compiles the solver, which takes a moment.")
    case, runs = load_case(DEMO), {}
    for scheme in ("none", "deterministic", "ergodic"):
        results = pp_eem.simulate(case.net, case.profiles, scheme=scheme, limits=pp_eem.Limits(q_max=0), progress=True)
        runs[scheme] = _dated(results, case)
        runs[scheme].save(results_path(arguments.out, scheme))
    summaries = {scheme: results.summary() for scheme, results in runs.items()}
    table = pd.DataFrame(summaries.values()).rename_axis("scheme")
    write_csv(table, arguments.out / "summary.csv")
    write_picture(overview(runs, DEMO_TITLE, multipliers=False), arguments.out / "demo.png")
    print(f"\n{table[HEADLINE].to_string(float_format='{:.4f}'.format)}")
    _say(wording.answer(summaries)[:1], arguments.out / "demo.png")
    return 0


def check(arguments: Namespace) -> int:
    """Say what would be controlled, with which ratings and limits, and what stands in the way."""
    report = pp_eem.check(load_net(arguments.net), arguments.sgens, limits=settings.limits_from(arguments))
    print(report)
    return 0 if report.ok else 1


def run(arguments: Namespace) -> int:
    """Run one scheme, and write its results, summary and picture."""
    case, out = load_case(flags.request_from(arguments, arguments.net, arguments.seed)), arguments.out
    options = settings.options_from(arguments, case)
    _prepare(out)
    try:
        results = pp_eem.simulate(case.net, case.profiles, scheme=arguments.scheme, progress=True, **options)
    except BaseException as error:
        if isinstance(partial := getattr(error, "results", None), Results) and len(partial.slots):
            _dated(partial, case).save(out / "partial.eem")
        raise
    results = _dated(results, case)
    results.save(out / "results.eem")
    summary = results.summary()
    write_csv(pd.DataFrame([summary]).rename_axis("scheme"), out / "summary.csv")
    write_picture(overview({arguments.scheme: results}, case.title), out / "run.png")
    print(summary.to_string())
    _say([wording.verdict(arguments.scheme, summary)], out / "run.png")
    return 0


def compare(arguments: Namespace) -> int:
    """Compare no control, volt-var, deterministic and ergodic control, and write a report."""
    case, out = load_case(flags.request_from(arguments, arguments.net, arguments.seed)), arguments.out
    schemes = [*arguments.schemes, *["hindsight"] * arguments.hindsight]
    options = settings.options_from(arguments, case)
    with flags.executor_from(arguments) as executor:
        comparison = run_comparison(
            case.net, case.profiles, None, out, schemes, options, arguments.workers, executor, True
        )
    table = comparison.summary()
    if comparison:
        comparison.write(out, case.title, None if case.times is None else case.times[0])
        print(table[HEADLINE].to_string(float_format="{:.4f}".format))
        _say(wording.answer({name: results.summary() for name, results in comparison.items()}), out / "report.html")
    return _exit_code(table)


def study(arguments: Namespace) -> int:
    """Run many nets, schemes and seeds in parallel. Start it again to resume."""
    runs = {}
    for name in arguments.nets:
        for seed in arguments.seeds if arguments.seeds and name in BUILT_IN else [None]:
            case = load_case(flags.request_from(arguments, name, arguments.seed if seed is None else seed))
            for scheme in arguments.schemes:
                label = f"{Path(name).stem}_{scheme}" + ("" if seed is None else f"_seed{seed}")
                if label in runs:
                    raise SettingsError(
                        f"two runs would be named {label}. Give each net and seed once, by its own name."
                    )
                options = options_for(scheme, arguments.schemes, settings.options_from(arguments, case))
                runs[label] = Run(case.net, case.profiles, None, options)
    table = _run_all(runs, arguments)
    print(table.reindex(columns=HEADLINE).to_string(float_format="{:.4f}".format))
    _say([], arguments.out / "summary.csv")
    return _exit_code(table)


def validate(arguments: Namespace) -> int:
    """Run a year on the ten SimBench LV and MV grids, deterministic and ergodic. Start it again to resume."""
    table = _run_all(validation_runs(arguments.grids, arguments.days, arguments.engine), arguments)
    condensed = validation_table(table, arguments.grids)
    write_csv(condensed, arguments.out / "validation.csv")
    print(condensed.to_string(float_format="{:.6g}".format))
    _say([], arguments.out / "validation.csv")
    return _exit_code(table)


def paper(arguments: Namespace) -> int:
    """Reproduce figures 2 to 8 of Wang et al. (2016), with a table of our values beside theirs."""
    from pp_eem.paper import reproduce

    with flags.executor_from(arguments) as executor:
        table = reproduce(arguments.out, arguments.data, arguments.workers, executor)
    print(table.to_string(float_format="{:.6g}".format, na_rep=""))
    _say([], arguments.out / "table.csv")
    return 0


def _prepare(out: Path) -> None:
    """Before the run, so that a folder that cannot be made costs no time."""
    out.mkdir(parents=True, exist_ok=True)


def _dated(results: Results, case: Case) -> Results:
    return results if case.times is None else with_settings(results, start=case.times[0])


def _run_all(runs: dict[str, Run], arguments: Namespace) -> pd.DataFrame:
    with flags.executor_from(arguments) as executor:
        table = run_study(runs, arguments.out, workers=arguments.workers, executor=executor, progress=True)
    write_csv(table, arguments.out / "summary.csv")
    return table


def _exit_code(table: pd.DataFrame) -> int:
    return int((table.error != "").any())


def _say(sentences: Iterable[str], path: Path) -> None:
    for sentence in sentences:
        print(f"\n{textwrap.fill(sentence, 100)}")
    print(f"\nWrote {path}, and the results beside it.")
