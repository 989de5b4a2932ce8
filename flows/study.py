"""The flow that tells an office what it will gain."""

from pathlib import Path

from prefect import flow

from schemas.config.sections import checked, read_toml
from schemas.config.study import Study
from tasks.monitoring.orchestrator import monitored
from tasks.orchestration import map_and_tell, orchestrator, stage
from tasks.runtime.prefect_tasks import PRIVATE_FLOW
from tasks.study.presentation import draw_study_chart, readable, show_study, write_study
from tasks.study.replicates import Draw, run_replicates, split_replicates, summarise
from tasks.study.setup import Setup, set_up

read_population = stage("read-population")(set_up)


@stage("draw-replicates")
def draw_replicates(setup: Setup) -> list[Draw]:
    with orchestrator().workers(setup.study.cluster) as workers:
        return [draw for batch in map_and_tell(workers, run_replicates, split_replicates(setup)) for draw in batch]


@flow(name="study", flow_run_name="design study", **PRIVATE_FLOW)
@monitored
def study(
    output: str = "study",
    population: str | None = None,
    design: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    domains: str | None = None,
) -> str:
    """Compare the aligned estimator with its rivals. Writes study.csv and study.svg, and returns the table.

    `domains` names the column of the population that cuts it into domains.
    """
    overrides = {name: value for name, value in (("replicates", replicates), ("seed", seed)) if value is not None}
    document = (read_toml(Path(design)) if design else {}) | overrides
    if domains is not None and isinstance(section := document.setdefault("domains", {}), dict):
        section["column"] = domains
    settings = checked(Study, document, "the design")
    setup = read_population(settings, Path(population) if population else None)
    scored = ", ".join(str(setup.periods[index]) for index in setup.references)
    title = f"{settings.replicates} samples from {Path(population).name if population else 'a simulated population'}"
    title += f" in {len(setup.registers)} domains" if len(setup.registers) > 1 else ""
    for line in (f"Drawing {title}, for {len(setup.variants)} settings", *setup.notes):
        orchestrator().tell(line)
    table = summarise(setup, draw_replicates(setup))
    orchestrator().tell("Wrote " + " and ".join(map(str, write_study(table, Path(output)))))
    show_study(title, setup.notes, readable(table), draw_study_chart(table))
    heading = f"{title}, scored in {scored}, ± Monte Carlo errors"
    return "\n".join([heading, readable(table).to_string(index=False), *setup.notes])
