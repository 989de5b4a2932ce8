"""The notices of disclosure control carry the series that they name."""

import pandas as pd

from schemas.config.settings import Release
from schemas.keys import SERIES, SeriesKey
from schemas.notices import Code
from tasks.disclosure.decision import Withholding
from tasks.disclosure.notices import withholding_gates, withholding_notices

NORTH, WHOLE, OTHER = SeriesKey("A", "sales", "region", "north"), SeriesKey("B", "sales"), SeriesKey("C", "sales")
ADDED = pd.DataFrame([NORTH, WHOLE, OTHER], columns=SERIES).assign(
    reason=["dominance", "few_units", "secondary"], public_through=[0, 24_000, 24_000], is_new=[True, False, True]
)
WITHHOLDING = Withholding(ADDED, ADDED, exposed=[NORTH], maybe_renamed=[])


def test_each_notice_has_its_series_with_whole_domains_first():
    notices = {notice.code: notice for notice in withholding_notices(WITHHOLDING)}
    assert {code: notice.series for code, notice in notices.items()} == {
        Code.EXPOSED: (NORTH,),
        Code.PRIMARY_SUPPRESSION: (WHOLE, NORTH),
        Code.EARLIER_PUBLIC: (WHOLE,),
        Code.SECONDARY_SUPPRESSION: (OTHER,),
    }
    assert str(notices[Code.PRIMARY_SUPPRESSION]).startswith("newly confidential: B (sales), A (sales, region north): ")


def test_the_gates_close_only_on_request():
    assert withholding_gates(Release(), WITHHOLDING) == []
    exposed, new = withholding_gates(Release(hold_on=["confidential"]), WITHHOLDING)
    assert (exposed.series, new.series) == ((NORTH,), (OTHER, NORTH))
    assert str(new) == "Release gate: the flag confidential is new in C (sales), A (sales, region north)"
