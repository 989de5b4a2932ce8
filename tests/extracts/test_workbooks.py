import re
import zipfile
from datetime import datetime

import odfdo
import pandas as pd
import pytest
import xlwt

from tests.extracts.tiny import ANSWERS, FRAME, PERIODS, RESPONSES, answers, configure, told, validated

BY_MONTH = {period: RESPONSES[RESPONSES["period"] == period] for period in PERIODS}


def grid(rows):
    return [list(rows.columns), *rows.astype(object).where(rows.notna(), None).to_numpy().tolist()]


def is_formula(cell):
    return isinstance(cell, str) and cell.startswith("=")


def merges_of(rows):
    """Each as its first and last row and column, from 0, the header's row included."""
    return rows.attrs.get("merges", [])


def merged(rows, *merges):
    rows = rows.astype(object)
    for top, bottom, left, right in merges:
        first = rows.iloc[top - 1, left]
        rows.iloc[top - 1 : bottom, left : right + 1] = None
        rows.iloc[top - 1, left] = first
    rows.attrs["merges"] = merges
    return rows


def write_xlsx(path, sheets):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        for title, rows in sheets.items():
            rows.to_excel(book, sheet_name=title, index=False)
            book.sheets[title].merge += [[top, left, bottom, right] for top, bottom, left, right in merges_of(rows)]


def write_xls(path, sheets):
    book, dates = xlwt.Workbook(), xlwt.easyxf(num_format_str="mmm-yy")
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        sheet.merged_ranges.extend(merges_of(rows))
        for line, cells in enumerate(grid(rows)):
            for column, cell in enumerate(cells):
                if cell == "#DIV/0!":
                    sheet.row(line).set_cell_error(column, cell)
                elif isinstance(cell, datetime):
                    sheet.write(line, column, cell, dates)
                else:
                    sheet.write(line, column, xlwt.Formula(cell[1:]) if is_formula(cell) else cell)
    book.save(path)


def ods_cell(cell):
    if cell == "#DIV/0!":
        attributes = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""'
        return odfdo.Element.from_tag(f"<table:table-cell {attributes}><text:p>{cell}</text:p></table:table-cell>")
    return odfdo.Cell(formula=f"of:{cell}") if is_formula(cell) else odfdo.Cell(cell)


def write_ods(path, sheets):
    book = odfdo.Document("spreadsheet")
    book.body.clear()
    for title, rows in sheets.items():
        table = odfdo.Table(title)
        stored = [[*map(ods_cell, cells)] for cells in grid(rows)]
        for top, bottom, left, right in merges_of(rows):
            stored[top][left].set_attribute("table:number-rows-spanned", str(bottom - top + 1))
            stored[top][left].set_attribute("table:number-columns-spanned", str(right - left + 1))
        for cells in stored:
            row = odfdo.Row()
            row.extend_cells([*cells, odfdo.Cell(repeated=16_000)])
            table.append_row(row)
        table.append_row(odfdo.Row(repeated=1_000_000))
        book.body.append(table)
    book.save(path)


@pytest.fixture(params=["xlsx", "xls", "ods"])
def saved(request, offline_office):
    def save(sheets, member="", **named):
        name = f"book.{request.param}"
        {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}[request.param](offline_office.folder / name, sheets)
        return configure(offline_office, responses=name + member, **dict.fromkeys(named, name))

    return save


def test_numbers_dates_and_text(saved):
    typed = RESPONSES.assign(unit_id=RESPONSES["unit_id"].astype(int), period=pd.to_datetime(RESPONSES["period"]))
    office = saved({"Notes": pd.DataFrame({"About": ["nothing"]}), "Data": typed.assign(imputed=False)})
    assert (answers(office), told(office)) == (ANSWERS, "")


def test_an_error_in_a_cell_is_no_non_response(saved):
    broken = RESPONSES.astype(object).replace({27.5: "#DIV/0!"})
    errors = saved({"Data": broken}).refusal("check")
    assert "1 unreadable_number" in errors
    assert "#Data, row 3" in errors


def test_a_formula_that_was_never_calculated_is_no_zero(saved):
    errors = saved({"Data": RESPONSES.astype(object).replace({27.5: "=27+0.5"})}).refusal("check")
    assert "1 uncalculated_formula" in errors
    assert "#Data, row 3: column value" in errors


def test_a_formula_where_nothing_is_read_does_no_harm(saved):
    office = saved({"Data": RESPONSES.assign(check="=1+1"), "Sums": pd.DataFrame({"=2+2": ["=1+1"]})})
    assert answers(office) == ANSWERS


def test_a_code_or_period_that_is_merged_over_rows_holds_for_each(saved):
    domains = merged(pd.DataFrame({"domain": ["56.21", "56.29", "56.30"], "parent": ["56", "56", None]}), (1, 2, 1, 1))
    office = saved({"Data": merged(RESPONSES, (1, 6, 1, 1), (7, 12, 1, 1)), "domains": domains}, domains=True)
    assert answers(office) == ANSWERS
    assert validated(office).tables["domains"][["domain", "parent"]].to_numpy().tolist() == [
        ["56.21", "56"],
        ["56.29", "56"],
    ]


@pytest.mark.parametrize(
    ("area", "named"), [((2, 3, 2, 2), "row 4: column value"), ((2, 2, 2, 3), "row 3: column imp")]
)
def test_an_amount_that_is_merged_is_a_fault(saved, area, named):
    errors = saved({"Data": merged(RESPONSES.assign(imputed="no"), area)}).refusal("check")
    assert "1 merged_cell" in errors and named in errors


def test_of_several_sheets_that_fit_none_is_picked(saved):
    sheets = BY_MONTH | {PERIODS[-1]: BY_MONTH[PERIODS[-1]].assign(remark="no"), "Notes": FRAME[["domain"]]}
    assert re.search(r"more than one sheet .* read them all with book\.\w+#\*", saved(sheets).refusal("check"))
    assert answers(saved(sheets, "#2024-03")) == [row for row in ANSWERS if row[1] == "2024-03"]
    assert answers(office := saved(sheets, "#*")) == ANSWERS
    assert "the sheet(s) Notes lack columns of responses" in told(office)
    assert (answers(office := saved(sheets, "#2024-*")), told(office)) == (ANSWERS, "")
    assert "has no sheet 'May'; it has 2024-02, " in saved(sheets, "#May").refusal("check")


def test_a_sheet_that_nearly_fits_is_named(saved):
    office = saved({"Early": RESPONSES[:12], "Late": RESPONSES[12:].rename(columns={"value": "sales"})})
    assert "the sheet(s) Late lack columns" in told(office)


def test_a_sheet_that_goes_on_without_a_header_is_named(saved):
    rest = pd.DataFrame(RESPONSES[13:].to_numpy(), columns=RESPONSES.iloc[12])
    assert "the sheet(s) More lack columns" in told(saved({"Data": RESPONSES[:12], "More": rest}))


def test_no_other_sheet_is_read_in_place_of_the_tables_own(saved):
    office = saved({"responses": RESPONSES.rename(columns={"value": "sales"}), "old": RESPONSES})
    assert "#responses) has no column 'value'" in office.refusal("check")


def test_a_sheet_may_be_named_after_its_table(saved):
    office = saved({"Frame": FRAME, "Responses": RESPONSES.merge(FRAME[["unit_id", "domain", "stratum"]])}, frame=True)
    assert len(validated(office).tables["frame"]) == len(FRAME)
    assert (answers(office), told(office)) == (ANSWERS, "")


def as_a_spreadsheet_saves_it(path, results):
    """With a result for each formula, and no request to calculate them."""
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in entries.items():
            for formula, result in results.items():
                content = content.replace(
                    f"<f>{formula}</f><v>0</v>".encode(), f"<f>{formula}</f><v>{result}</v>".encode()
                )
            archive.writestr(name, content.replace(b' fullCalcOnLoad="1"', b""))


def test_a_zero_is_believed_if_the_workbook_has_been_calculated(offline_office):
    path, office = offline_office.folder / "r.xlsx", configure(offline_office, responses="r.xlsx")
    write_xlsx(path, {"Data": RESPONSES.astype(object).replace({20.5: "=5-5", 27.5: "=27+0.5", 34.5: "=34+0.5"})})
    as_a_spreadsheet_saves_it(path, {})
    assert "3 uncalculated_formula" in office.refusal("check")
    as_a_spreadsheet_saves_it(path, {"27+0.5": 27.5, "34+0.5": 34.5})
    assert answers(office) == [("101", "2024-02", 0), *ANSWERS[1:]]


def test_a_flag_may_be_zero_in_every_row(offline_office):
    path, office = offline_office.folder / "r.xlsx", configure(offline_office, responses="r.xlsx")
    write_xlsx(path, {"Data": RESPONSES.assign(imputed="=IF(1=2,1,0)")})
    assert "18 uncalculated_formula" in office.refusal("check")
    as_a_spreadsheet_saves_it(path, {})
    assert answers(office) == ANSWERS


def test_every_cell_of_an_array_formula_is_a_formula(offline_office):
    with pd.ExcelWriter(offline_office.folder / "r.xlsx", engine="xlsxwriter") as book:
        RESPONSES.assign(raw=RESPONSES["value"]).to_excel(book, sheet_name="Data", index=False)
        book.sheets["Data"].write_array_formula("C2:C19", "{=D2:D19}")
    assert "18 uncalculated_formula" in configure(offline_office, responses="r.xlsx").refusal("check")
