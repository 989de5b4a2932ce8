"""What each stage hands to the next, in their order. A value holds only what later stages need, to free the rest."""

from dataclasses import dataclass

import pandas as pd

from schemas.raw import Extracts
from tasks.estimate.batches import EstimatedBatch
from tasks.estimate.results import AlignedDomains
from tasks.estimate.workload import Workload
from tasks.publish.draft import Draft
from tasks.publish.outcome import Outcome
from tasks.run.inputs import Inputs
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow
from tasks.validate.validation import ValidationSummary


@dataclass(frozen=True)
class Ingested:
    run: Run
    extracts: Extracts


@dataclass(frozen=True)
class Validated:
    run: Run
    window: EstimationWindow
    inputs: Inputs
    validation: ValidationSummary


@dataclass(frozen=True)
class Prepared:
    run: Run
    inputs: Inputs
    validation: ValidationSummary
    workload: Workload


@dataclass(frozen=True)
class Estimated:
    prepared: Prepared
    batches: list[EstimatedBatch]


@dataclass(frozen=True)
class Aligned:
    prepared: Prepared
    domains: AlignedDomains


@dataclass(frozen=True)
class Derived:
    prepared: Prepared
    domains: AlignedDomains
    figures: pd.DataFrame


@dataclass(frozen=True)
class Drafted:
    run: Run
    draft: Draft


@dataclass(frozen=True)
class Published:
    run: Run
    outcome: Outcome
