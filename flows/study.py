"""The flow that tells an office what it will gain."""

from pathlib import Path

from prefect import flow

from flows.production import private_flow
from schemas.config_file import checked, read_toml
from schemas.study import Study
from tasks.cluster import map_batches
from tasks.confidential import confidential
from tasks.stages import progress, stage
from tasks.study.artifact import show_study
from tasks.study.replicates import run_replicates, split_replicates
from tasks.study.setup import set_up
from tasks.study.summary import draw_study_chart, readable, summarise, write_study

draw_replicates = stage("draw-replicates")(run_replicates)


@flow(name="study", flow_run_name="design study", **private_flow)
@confidential
def study(
    output: str = "study",
    population: str | None = None,
    design: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
) -> str:
    """Compare the standard, chained and aligned estimators. Writes study.csv and study.svg, and returns the table."""
    overrides = {name: value for name, value in (("replicates", replicates), ("seed", seed)) if value is not None}
    settings = checked(Study, (read_toml(Path(design)) if design else {}) | overrides, "the design")
    setup = stage("read-population")(set_up)(settings, Path(population) if population else None)
    scored = ", ".join(str(setup.register.periods[index]) for index in setup.references)
    title = f"{settings.replicates} samples from {Path(population).name if population else 'a simulated population'}"
    progress(f"Drawing {title}, for {len(setup.variants)} settings")
    batches = map_batches(settings.cluster, draw_replicates, split_replicates(setup))
    table = summarise(setup, [draw for batch in batches for draw in batch])
    progress("Wrote " + " and ".join(map(str, write_study(table, Path(output)))))
    show_study(title, readable(table), draw_study_chart(table))
    return f"{title}, scored in {scored}, ± Monte Carlo errors\n{readable(table).to_string(index=False)}"
