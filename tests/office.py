"""A statistical office in miniature: a folder, a database with a simulated survey, and the command line."""

import io
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import cache

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation import Period
from flows.cli import main
from schemas.config.study import Design
from tasks.study.simulation import build_register, draw_samples, frame_table, response_table, simulate_population

KEY = ["domain", "variable", "estimator", "survey", "measure", "period", "base_period"]
NUMBERS = ["estimate", "std_error", "lower", "upper"]
MONTHLY = '[surveys.retail]\nfrequency = "monthly"\n'
SMALL = Design(strata=[0.6, 0.97], sample_sizes=[12, 10], months_in_sample=18)


@cache
def _simulated(domains, months):
    random, first = np.random.default_rng(7), Period.parse("2022-01").start
    frames, responses = [], []
    for domain in domains:
        register = build_register(
            simulate_population(200, Period.between(first, first + 11 + months, 1), random), SMALL, random
        )
        frames.append(frame_table(register, domain))
        responses.append(response_table(register, draw_samples(register, SMALL, random)[0], domain))
    return pd.concat(frames, ignore_index=True), pd.concat(responses, ignore_index=True)


def simulated_survey(domains=("A", "B"), months=18):
    """The frame and the responses, from 2023-01 on; by default until 2024-06."""
    return tuple(table.copy() for table in _simulated(tuple(domains), months))


class Office:
    def __init__(self, folder, url=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.config = folder, folder / "panelalign.toml"
        self.url = url or f"sqlite:///{folder / 'survey.db'}"
        self.engine = sa.create_engine(self.url, poolclass=sa.NullPool)
        self.configure()

    def configure(self, rest="", surveys=MONTHLY, source=""):
        self.config.write_text(f'[source]\nurl = "{self.url}"\n{source}\n{surveys}\n{rest}', encoding="utf-8")

    def load(self, **tables):
        for name, table in tables.items():
            table.to_sql(name, self.engine, index=False, if_exists="replace")

    def load_simulated(self, *arguments, **options):
        frame, responses = simulated_survey(*arguments, **options)
        self.load(frame=frame, responses=responses)
        return frame, responses

    def sql(self, statement):
        with self.engine.begin() as connection:
            result = connection.execute(sa.text(statement))
            return pd.DataFrame(result.all(), columns=list(result.keys())) if result.returns_rows else result.rowcount

    def attempt(self, *arguments):
        output, errors = io.StringIO(), io.StringIO()
        with redirect_stdout(output), redirect_stderr(errors):
            code = main([*map(str, arguments), "--config", str(self.config)])
        return code, output.getvalue(), errors.getvalue()

    def __call__(self, *arguments):
        code, output, errors = self.attempt(*arguments)
        assert code == 0, errors
        return output

    def refusal(self, *arguments):
        code, _, errors = self.attempt(*arguments)
        assert code == 1
        assert "Traceback" not in errors, errors
        return errors

    def start(self, *arguments, **options):
        """In a process of its own."""
        command = [sys.executable, "-m", "flows", *arguments, "--config", str(self.config)]
        return subprocess.Popen(
            command, text=True, **({"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options)
        )

    def table(self, *arguments):
        empty = {name: [""] for name in NUMBERS}
        text = io.StringIO(self(*arguments))
        return pd.read_csv(
            text,
            dtype=dict.fromkeys([*KEY, "flags"], str),
            keep_default_na=False,
            na_values=empty,
        )

    def run(self, period=None):
        return self("run", *as_options(period=period))

    def revise(self, reopen=None):
        return self("revise", *as_options(reopen=reopen))

    def export(self, *options, **wanted):
        return self.table("export", "--estimator", "all", *options, *as_options(**wanted))


def as_options(**named):
    return [word for name, value in named.items() if value is not None for word in (f"--{name}", value)]


def figure(rows, domain, period, base_period="", estimator="aligned", measure=None):
    measure = measure or ("growth" if base_period else "total")
    found = rows[
        (
            rows[["domain", "period", "base_period", "estimator", "measure"]]
            == [domain, period, base_period, estimator, measure]
        ).all(axis=1)
    ]
    assert len(found) == 1, found
    return found.iloc[0]


def assert_same_figures(first, second, columns=NUMBERS, tolerance=1e-9):
    first, second = (rows.set_index(KEY).sort_index()[columns] for rows in (first, second))
    assert len(first)
    pd.testing.assert_frame_equal(first, second, rtol=tolerance, atol=tolerance * 1e-2)


def assert_consistent(rows, parents=None):
    """The promises that hold in every export."""
    assert not rows.duplicated(KEY).any()
    assert np.isfinite(rows[NUMBERS].fillna(0)).all(axis=None)
    assert (rows["flags"][rows[NUMBERS].isna().any(axis=1)] != "").all()
    assert rows["flags"][rows["std_error"] == 0].str.contains("census|benchmarked").all()
    for (_, estimator, _), own in rows[rows["estimator"].isin(["aligned", "standard"])].groupby(KEY[1:4]):
        totals = own[own["measure"] == "total"].set_index(["domain", "period"])["estimate"].to_dict()
        for row in own[own["measure"] != "total"].dropna(subset="estimate").itertuples():
            now, base = totals[row.domain, row.period], totals[row.domain, row.base_period]
            assert np.isclose(
                now, base * (1 + row.estimate) if row.measure == "growth" else base + row.estimate, 1e-9, 1e-9
            )
        for (domain, label), whole in totals.items():
            period = Period.parse(label)
            shorter = [Period.between(period.start, period.end, n) for n in (1, 3, 6) if n < period.months]
            sums = [
                [totals.get((domain, str(part)), np.nan) for part in parts]
                for parts in shorter
                if estimator == "aligned"
            ]
            sums.append(
                [
                    totals[child, label]
                    for child in (parents or {}).get(domain, [])
                    if np.isfinite(totals.get((child, label), np.nan))
                ]
            )
            for parts in sums:
                if parts and np.isfinite([whole, *parts]).all():
                    assert np.isclose(sum(parts), whole, rtol=1e-9), (domain, label)


def assert_final_figures_stand(before, after):
    final = before[before["status"] == "final"]
    assert_same_figures(final, after.merge(final[KEY]), [*NUMBERS, "status", "flags", "vintage"], tolerance=0)


def wait_for(condition, seconds=180, pause=0.25):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(pause)
    return found
