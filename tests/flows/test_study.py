import numpy as np
import pandas as pd
import pytest

from estimation import Period
from schemas.config.study import Design
from tasks.study.simulation import build_register, draw_samples, simulate_population

PERIODS = Period.between(24000, 24025, 1)
POPULATION = simulate_population(400, PERIODS, np.random.default_rng(5))
DESIGN = "[design]\nstrata = [0.6, 0.97]\nsample_sizes = [12, 12]\n[compare]\nwindows = [13]\nlinks = [[1, 12]]\n"
SCORES = ["mse", "mse_ratio", "bias", "coverage", "sample_needed", "missing"]


def test_the_sampler_gives_every_unit_the_same_chance_and_rotates_as_designed():
    design = Design(strata=[0.6, 0.97], sample_sizes=[20, 12], months_in_sample=10, nonresponse=0.2)
    register = build_register(POPULATION, design, np.random.default_rng(0))
    samples = [draw_samples(register, design, np.random.default_rng(seed))[0] for seed in range(600)]
    selected, responds = np.array([s.selected for s in samples]), np.array([s.responds for s in samples])
    small = register.strata == 0
    assert ((selected & small).sum(axis=1) == 20).all()
    chances, expected = selected[:, small[:, 5], 5].mean(axis=0), 20 / small[:, 5].sum()
    assert chances.std() == pytest.approx(np.sqrt(expected * (1 - expected) / 600), rel=0.25)
    assert (responds & small).sum() / (selected & small).sum() == pytest.approx(0.8, abs=0.01)
    assert (selected[:, :, 0] & selected[:, :, 5] & small[:, 0]).sum(axis=1).mean() == pytest.approx(10, abs=1)


def study(office, name, design=DESIGN, replicates=60, options=()):
    (office.folder / "design.toml").write_text(design)
    arguments = ["--design", office.folder / "design.toml", "--replicates", replicates, "-o", office.folder / name]
    told = office("study", office.folder / "population.csv", *arguments, *options)
    return told, pd.read_csv(office.folder / name / "study.csv")


def write_population(office):
    wide = pd.DataFrame(POPULATION.values, columns=[str(period) for period in PERIODS]).rename_axis("unit")
    rows = wide.reset_index().melt("unit", var_name="period").dropna()
    rows.assign(industry=rows["unit"] % 3).to_csv(office.folder / "population.csv", index=False)


def test_a_study_agrees_with_theory_and_with_itself_on_dask(office):
    write_population(office)
    told, table = study(office, "here")
    assert "±" in told
    assert "<circle" in (office.folder / "here" / "study.svg").read_text()
    rows = table.set_index(["measure", "estimator"])
    standard, aligned = (rows.loc["12-month growth", name] for name in ("standard", "aligned"))
    assert abs(rows.loc[("total", "standard"), "bias"]) < 3 * rows.loc[("total", "standard"), "bias_mc_error"]
    assert standard["sample_needed"] == pytest.approx(24 + 0.03 * 400, rel=0.1)
    assert aligned["mse_ratio"] + 2 * aligned["mse_ratio_mc_error"] < 1
    assert aligned["sample_needed"] > standard["sample_needed"]
    assert aligned["coverage"] > 0.95 - 4 * aligned["coverage_mc_error"]
    assert rows["coverage"].xs("chained", level="estimator").isna().all()
    pd.testing.assert_frame_equal(study(office, "dask", DESIGN + '[cluster]\naddress = "local"')[1], table)


def test_the_command_line_names_the_domains_and_the_output_has_the_notes(office):
    write_population(office)
    design = DESIGN + 'bias_correction = [true]\n[domains]\ncolumn = "overridden"\ncount = 2\n'
    told, table = study(office, "cut", design, replicates=2, options=["--domains", "industry"])
    assert "population.csv in 2 domains" in told
    assert "bias_correction is no longer needed" in told
    assert list(table["domain"].unique()) == ["TOTAL", "domains"]
    scores = [f"{score}{end}" for score in SCORES for end in ("", "_mc_error")]
    assert list(table.columns) == ["measure", "estimator", "window_months", "links", "covariance", *scores, "domain"]


def test_a_faulty_population_is_refused(office):
    (office.folder / "population.csv").write_text("unit,period,value\n1,2024-01,5\n1,2024-01,6\n2,2024-01,x\n")
    assert "1 unreadable_number in population, 2 conflicting_duplicate" in office.refusal(
        "study", office.folder / "population.csv"
    )
