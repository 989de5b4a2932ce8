"""Random lives of an office, whose survey is flat once its typing errors have been corrected."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from estimation import Period
from tests.office import Office, assert_consistent, assert_final_figures_stand
from tests.plain_flows import without_prefect
from tests.years.surveys import joined, panel, periods_from

MONTHS = periods_from("2021-01", 72)
LEVELS = {"A": 1000.0, "B": 400.0, "TOTAL": 1400.0}
SURVEY = joined(panel(LEVELS["A"], MONTHS), panel(LEVELS["B"], MONTHS, "B", spread=0.5))
# A month that became final while a response was wrong keeps a sampling error, and open months are joined to it.
EXACT, BLURRED = 1e-6, 0.02
COLUMNS = ["domain", "period", "value", "std_error"]


class Life(RuleBasedStateMachine):
    """In a `flat` life every benchmark has the same ratio to the survey, so the right figure is always known."""

    @initialize(
        flat=st.booleans(),
        window=st.sampled_from([13, 25]),
        open_periods=st.sampled_from([1, 3, 6]),
        late=st.sampled_from(["wait", "reopen"]),
        first_run=st.integers(11, 20),
    )
    def start(self, flat, window, open_periods, late, first_run):
        self.office, self.flat, self.newest = Office(Path(tempfile.mkdtemp())), flat, first_run
        self.settings = f"[estimation]\nwindow_months = {window}\n[revision]\nopen_periods = {open_periods}\n"
        self.settings += f'late_benchmarks = "{late}"\n'
        self.office.configure(self.settings)
        self.spoilt = set()
        self.benchmarks = {(domain, "2021"): (1.1 * 12 * LEVELS[domain], 0) for domain in "AB"}
        self.office.load(**SURVEY)
        self.rows, self.tolerance = None, EXACT
        self.command("run", "--period", MONTHS[self.newest])

    def teardown(self):
        if hasattr(self, "office"):
            shutil.rmtree(self.office.folder)

    def command(self, *arguments, hold=False):
        listed = [(*key, *value) for key, value in self.benchmarks.items()]
        self.office.load(benchmarks=pd.DataFrame(listed, columns=COLUMNS))
        self.office.configure(self.settings + "[release]\nmax_revision = 0.0" * hold)
        self.told = self.office(*arguments)
        if "is held" in self.told:
            assert self.office.export().equals(self.rows)
            self.office("release", self.office.table("vintages")["vintage"].max())
        before, self.rows = self.rows, self.office.export()
        assert_consistent(self.rows, {"TOTAL": "AB"})
        if before is not None:
            vintage = self.office.sql("SELECT frozen_through FROM panelalign_vintages ORDER BY vintage DESC").iloc[0, 0]
            stands = before["period"].map(lambda label: Period.parse(label).end <= vintage)
            if (stands & (before["status"] == "final")).any():
                assert_final_figures_stand(before[stands], self.rows)
        self.check_levels()

    def months_of(self, domain):
        rows = self.rows
        is_total = (rows["estimator"] == "aligned") & (rows["measure"] == "total") & (rows["domain"] == domain)
        return rows[is_total & rows["period"].isin(MONTHS)].set_index("period")

    def check_levels(self):
        for domain, level in LEVELS.items():
            months = self.months_of(domain)
            assert (months["estimate"] >= 0).all()
            assert months["flags"].iloc[-1].count("benchmark_pending") <= ("benchmark_pending for" in self.told)
            sound = months["estimate"].drop(list(self.spoilt), errors="ignore")
            if self.flat:
                assert sound.to_numpy() == pytest.approx(1.1 * level, rel=self.tolerance)
            else:
                # No ratio differs from another by over 10%, and Denton spreads that over a year.
                assert np.abs(np.diff(np.log(sound))).max() < 0.05
        if "benchmark_pending" not in self.told:
            for (domain, label), (value, std_error) in self.benchmarks.items():
                span = Period.parse(label)
                months = self.months_of(domain).loc[str(Period(span.start, 1)) : str(Period(span.end, 1)), "estimate"]
                assert std_error or months.sum() == pytest.approx(value, rel=1e-8)

    def is_benchmarked(self, month):
        return any(Period.parse(label).overlaps(Period.parse(month)) for _, label in self.benchmarks)

    @precondition(lambda self: self.newest < len(MONTHS) - 8)
    @rule(months=st.sampled_from([1, 1, 2, 7]), hold=st.booleans())
    def new_period(self, months, hold):
        self.newest += months
        self.command("run", "--period", MONTHS[self.newest], hold=hold)

    @rule(
        back=st.integers(0, 8), factor=st.sampled_from([np.nan, 1000]), then_a_month=st.booleans(), hold=st.booleans()
    )
    def late_or_corrected_response(self, back, factor, then_a_month, hold):
        """A response is missing or mistyped for a while, which may be long enough for its month to become final."""
        month = MONTHS[self.newest - back]
        if self.is_benchmarked(month) or self.newest == len(MONTHS) - 1:
            return
        wrong = SURVEY["responses"].copy()
        wrong.loc[(wrong["period"] == month) & (wrong["unit_id"] == "A-2"), "value"] *= factor
        self.office.load(responses=wrong)
        self.office("revise")
        if then_a_month:
            self.newest, self.tolerance = self.newest + 1, BLURRED
            self.office("run", "--period", MONTHS[self.newest])
        self.rows = self.office.export()
        self.office.load(responses=SURVEY["responses"])
        self.spoilt.add(month)
        self.command("revise", hold=hold)

    @rule(
        domain=st.sampled_from(["A", "B", "TOTAL"]),
        is_fiscal=st.booleans(),
        ratio=st.sampled_from([1.06, 1.1, 1.15]),
        std_error=st.sampled_from([0, 0, 300]),
        hold=st.booleans(),
    )
    def benchmark(self, domain, is_fiscal, ratio, std_error, hold):
        """For the newest complete year. Fiscal years are a parent's, so that no two can contradict each other."""
        is_fiscal = is_fiscal or domain == "TOTAL"
        end = self.newest - (self.newest - (2 if is_fiscal else 11)) % 12
        label = str(Period(Period.parse(MONTHS[end]).start - 11, 12))
        overlaps_another = any(
            Period.parse(label).overlaps(Period.parse(other)) and other != label for _, other in self.benchmarks
        )
        has_typing_error = any(month in self.spoilt for month in MONTHS[max(end - 11, 0) : end + 1])
        owner = "TOTAL" if is_fiscal else domain
        if end < 11 or overlaps_another or has_typing_error:
            return
        if self.flat and label == "2021":
            std_error = 0  # or the level would lie between the benchmark's and the survey's, and be unknown
        self.benchmarks[owner, label] = (12 * LEVELS[owner] * (1.1 if self.flat else ratio), std_error)
        self.command("revise", hold=hold)

    @rule(back=st.integers(0, 40), hold=st.booleans())
    def reopen(self, back, hold):
        first = max(self.newest - back, 0)
        before = {domain: self.months_of(domain)["estimate"] for domain in LEVELS}
        is_unchanged = "benchmark_pending" not in self.told and not self.spoilt and first > 0
        self.spoilt -= set(MONTHS[first:])
        self.command("revise", "--reopen", MONTHS[first], hold=hold)
        for domain, totals in before.items() if is_unchanged else ():
            assert self.months_of(domain)["estimate"].to_numpy() == pytest.approx(totals.to_numpy(), rel=self.tolerance)
        assert "no new vintage" in self.office("revise")

    @precondition(lambda self: "benchmark_pending for" in self.told)
    @rule()
    def reopen_as_the_note_says(self):
        first = self.told.split("in the way until `panelalign revise --reopen ")[1][:7]
        self.spoilt -= set(MONTHS[MONTHS.index(first) :])
        self.command("revise", "--reopen", first)
        assert "benchmark_pending" not in self.told + self.months_of("TOTAL")["flags"].iloc[-1]
        assert "matches its snapshot" in self.office("verify")


@pytest.mark.slow
@pytest.mark.parametrize("lives", [4, pytest.param(32, marks=pytest.mark.exhaustive)])
def test_random_lives(lives):
    options = settings(
        max_examples=lives, stateful_step_count=12, suppress_health_check=list(HealthCheck), phases=[Phase.generate]
    )
    with without_prefect():
        run_state_machine_as_test(Life, settings=options)


@pytest.mark.slow
def test_a_life_with_every_kind_of_step(request):
    """A few random lives may never come to a benchmark that has to wait."""
    life = Life()
    request.addfinalizer(life.teardown)
    with without_prefect():
        life.start(flat=False, window=13, open_periods=3, late="wait", first_run=20)
        life.new_period(months=7, hold=False)
        life.benchmark(domain="A", is_fiscal=False, ratio=1.15, std_error=0, hold=False)
        life.reopen_as_the_note_says()
        life.late_or_corrected_response(back=2, factor=1000, then_a_month=True, hold=True)
        life.reopen(back=3, hold=True)
