"""The commands for a planner's questions. Each does what the function of its name does, and prints the answer."""

from argparse import Namespace
from dataclasses import replace

from pp_eem.cli import settings
from pp_eem.cli.commands import loaded_case, with_sources
from pp_eem.cli.folder import folder_from, workers_from
from pp_eem.cli.printing import print_answer, print_written
from pp_eem.data.case import Case
from pp_eem.report.conditions import period, voltage_limits
from pp_eem.study.bus_capacity import capacity_question
from pp_eem.study.connection import connection_question
from pp_eem.study.fit_curves import curves_question, curves_run
from pp_eem.study.newcomer import Request, checked_request
from pp_eem.study.planner import REPORT_FILE, Found, Question, answer_in, write_into
from pp_eem.study.reinforcement import reinforcement_question, reinforcement_run
from pp_eem.study.runs import Run


def bus_capacity(arguments: Namespace) -> int:
    """Find how large a newcomer may be at each bus."""
    case, request = _request(arguments)
    return _ask(arguments, case, request.run, capacity_question(request, arguments.buses))


def connection(arguments: Namespace) -> int:
    """Answer one request."""
    case, request = _request(arguments)
    question = connection_question(request, arguments.bus, arguments.p_mw, settings.costs_from(arguments, case))
    return _ask(arguments, case, request.run, question)


def reinforce(arguments: Namespace) -> int:
    """Find what to build."""
    case = loaded_case(arguments, arguments.net, arguments.seed)
    options = {**settings.options_from(arguments, case), "scheme": arguments.scheme}
    run = reinforcement_run(case.net, case.profiles, None, arguments.curtailed_share, options)
    question = reinforcement_question(run, settings.costs_from(arguments, case), arguments.curtailed_share)
    return _ask(arguments, case, run, question)


def fit_curves(arguments: Namespace) -> int:
    """Find the settings of local curves."""
    case = loaded_case(arguments, arguments.net, arguments.seed)
    run = curves_run(case.net, case.profiles, None, settings.options_from(arguments, case))
    return _ask(arguments, case, run, curves_question(run))


def _request(arguments: Namespace) -> tuple[Case, Request]:
    case = loaded_case(arguments, arguments.net, arguments.seed)
    options = settings.options_from(arguments, case)
    share = arguments.curtailed_share
    return case, checked_request(case.net, case.profiles, None, arguments.like, arguments.load, share, options)


def _ask(arguments: Namespace, case: Case, run: Run, question: Question[Found]) -> int:
    with folder_from(arguments) as folder, workers_from(arguments, run) as workers:
        found = answer_in(folder, question, workers)
        found = replace(found, results=with_sources(found.results, case))
        write_into(folder, found, case.title)
    conditions = [f"Period: {period(found.results)}", f"Voltage limits: {voltage_limits(found.results)}"]
    print_answer(found._answer(), conditions)
    print_written(arguments.out / REPORT_FILE)
    return 0
