"""The commands that look at today's extracts, without Prefect or the store. They change nothing."""

import sys
from argparse import Namespace

from schemas.config.settings import Project, load_project
from schemas.errors import RefusalError
from schemas.private_files import private_output
from tasks.estimate.plan import EstimationPlan, make_plan
from tasks.ingest.extracts import read_extracts
from tasks.outputs.chase import describe, figures_to_chase, phone_list, rank_units
from tasks.outputs.files import check_output, write_csv
from tasks.run.inputs import Inputs
from tasks.run.scope import OpenStore, RunOptions, scope_of
from tasks.runtime.confidential import tell_locally
from tasks.validate.validation import cut_window, validate


def check(options: Namespace) -> None:
    project = load_project(options.config)
    check_output(project, options.findings, (".csv", ".txt"))
    run = scope_of(OpenStore.without_history(project, RunOptions(period=options.period)))
    extracts = read_extracts(project, run.extract_range)
    validation = validate(extracts, project.settings, run.extract_range)
    notes = [f"Note: {notice}" for notice in validation.notices]
    tell_locally("\n".join([validation.findings.describe(), *notes]).strip())
    if options.findings:
        write_csv(validation.findings.rows(per_rule=None), private_output(options.findings))
    counts = validation.findings.counts()
    for count in counts:
        if count.failed:
            print(f"{count.table}: {count.rule} ({count.severity}): {count.failed:,} failed, {count.passed:,} passed")
    if validation.refusal:
        raise RefusalError(validation.refusal)
    window, inputs = cut_window(validation, run)
    plan = make_plan(project.settings, project.folder, window, inputs)
    sizes = ", ".join(f"{table.size:,} rows of {name}" for name, table in extracts.tables.items())
    print(
        f"Checked {sizes} by {len(counts)} rules. A run would publish {plan.period} for {len(plan.domains)} domain(s)."
    )


def chase(options: Namespace) -> None:
    if options.top < 1:
        raise RefusalError(f"--top is {options.top}, which would list nobody; give 1 or more")
    project = load_project(options.config)
    check_output(project, options.output, (".csv", ".txt"))
    plan, inputs = _read_todays_extracts(project, options.period)
    rankings = []
    for figure in figures_to_chase(plan, inputs, options.domain, options.variable):
        rankings.append(rank_units(figure, options.top))
        tell_locally(describe(rankings[-1]))
    write_csv(phone_list(rankings, inputs), private_output(options.output) if options.output else sys.stdout)


def _read_todays_extracts(project: Project, period: str | None) -> tuple[EstimationPlan, Inputs]:
    run = scope_of(OpenStore.without_history(project, RunOptions(period=period)))
    validation = validate(read_extracts(project, run.extract_range), project.settings, run.extract_range)
    if validation.refusal:
        raise RefusalError(validation.refusal, validation.findings.describe())
    for notice in validation.notices:
        tell_locally(f"Note: {notice}")
    window, inputs = cut_window(validation, run)
    return make_plan(project.settings, project.folder, window, inputs), inputs
