"""A survey's life without the command line and a store: small tables in, figures out."""

import tomllib
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np

from schemas.config.settings import Project, Settings
from tasks.estimate.batches import estimate_figures
from tasks.estimate.past import Past
from tasks.estimate.plan import make_plan
from tasks.ingest.extracts import extracts_of
from tasks.outputs.export import ESTIMATORS, in_reading_order
from tasks.publish.changes import find_changes
from tasks.publish.identities import check_draft
from tasks.run.scope import OpenStore, RunOptions, scope_of
from tasks.validate.validation import cut_window, validate
from tests.office import MONTHLY


class Scenario:
    """Each run is validated, estimated, checked and released. Its methods are those of an `Office`.

    It has no notices, gates or confidentiality, and a late benchmark always waits. Those need an `Office`.
    """

    def __init__(self, folder):
        self.folder, self.tables = folder, {}
        self.configure()
        self.start_afresh()

    def configure(self, rest="", surveys=MONTHLY, source=""):
        self.settings = Settings.model_validate(tomllib.loads(f"[source]\n{source}\n{surveys}\n{rest}"))

    def load(self, **tables):
        self.tables |= {name: table.copy() for name, table in tables.items()}

    def start_afresh(self):
        """Forget what has been published."""
        self.past, self.vintage = Past(), None

    def run(self, period=None):
        self._publish(RunOptions(period=period))

    def revise(self, reopen=None):
        self._publish(RunOptions(revise=True, reopen=reopen))

    def export(self, **wanted):
        """The published figures that have these labels. Without a `breakdown`, those of whole domains."""
        rows = self.past.figures[self.past.figures["estimator"].isin(ESTIMATORS)]
        for name, label in ({"breakdown": ""} | wanted).items():
            rows = rows[rows[name] == label]
        assert len(rows), wanted
        rows = rows.assign(status=np.where(rows["month"] <= self.vintage.final_through, "final", "provisional"))
        unused = ["month"] if "breakdown" in wanted else ["month", "breakdown", "category"]
        return in_reading_order(rows)[rows.columns.drop(unused)].reset_index(drop=True)

    def _publish(self, options):
        plan, inputs = self._plan(options)
        figures, histories, workload = estimate_figures(plan, inputs, self.past)
        changes = find_changes(figures, workload.previous, plan.window)
        check_draft(None, 0, self.settings, workload, changes)
        self.past = self.past.after(changes, histories)
        # This much of a vintage decides the next run's window.
        self.vintage = SimpleNamespace(**asdict(plan.window), kind="run", configuration=self.settings)

    def _plan(self, options):
        project = Project(path=self.folder / "panelalign.toml", settings=self.settings)
        run = scope_of(OpenStore(project, options, store=None, is_dry=True, base=self.vintage, newest=self.vintage))
        validation = validate(extracts_of(self.tables, self.settings), self.settings, run.extract_range)
        assert validation.refusal is None, validation.findings.describe()
        window, inputs = cut_window(validation, run)
        return make_plan(self.settings, self.folder, window, inputs), inputs
