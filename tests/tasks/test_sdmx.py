"""What an independent library finds in the SDMX exports of two vintages, of which the second gains a domain."""

import pandas as pd
import pytest
import sdmx

from tests.office import Office
from tests.plain_flows import without_prefect
from tests.years.surveys import joined, panel, periods_from

MONTHS = periods_from("2023-01", 13)
NARROW = ("--domain", "A", "--variable", "sales", "--measure", "total", "--period", "2023-12")
WIDE = ("--estimator", "all", "--index-base", "2023", "--period", "2023-12:")


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("sdmx"))
    first, second = (panel(range(100, 113), MONTHS, domain) for domain in "AB")
    for tables, unit, period in ((first, "euros", "2023-12"), (joined(first, second), "thousand euros", "2024-01")):
        office.configure(f'[variables.sales]\nunit = "{unit}"')
        responses = pd.concat(tables["responses"].assign(variable=name) for name in ("sales", "staff"))
        office.load(frame=tables["frame"], responses=responses)
        with without_prefect():
            office("run", "--period", period)
    return office


def exported(office, *options):
    """The structure message, its text after the header, and the observations."""
    path = office.folder / "figures.csv"
    office("export", "--format", "sdmx", "-o", path, *options)
    message = sdmx.read_sdmx(path.with_suffix(".structure.xml"))
    structure = message.structure["DSD_PANELALIGN"]
    assert set(pd.read_csv(path)["STRUCTURE_ID"]) == {f"PANELALIGN:DSD_PANELALIGN({structure.version})"}
    observations = [obs for data in sdmx.read_sdmx(path, structure=structure).data for obs in data.obs]
    for name in ("FREQ", "DOMAIN", "VARIABLE", "MEASURE", "ESTIMATOR", "SURVEY", "LAG"):
        code_list = structure.dimensions.get(name).local_representation.enumerated
        assert {obs.key[name].value for obs in observations} <= set(code_list.items)
    return message, path.with_suffix(".structure.xml").read_text().partition("</message:Header>")[2], observations


@pytest.mark.slow
def test_one_identity_has_one_content(office):
    earlier, earlier_text, _ = exported(office, "--vintage", "1", *NARROW)
    later, later_text, _ = exported(office, *NARROW)
    assert exported(office, "--vintage", "1", *WIDE)[1] == earlier_text
    assert exported(office, *WIDE)[1] == later_text
    for message, version, domains in ((earlier, "1.0", ["A"]), (later, "1.1", ["A", "B", "TOTAL"])):
        assert {str(one.version) for one in (*message.codelist.values(), *message.structure.values())} == {version}
        assert list(message.codelist["CL_DOMAIN"].items) == domains
        partial = [name for name, code_list in message.codelist.items() if code_list.is_partial]
        assert partial == ["CL_DOMAIN", "CL_VARIABLE", "CL_SURVEY"]


@pytest.mark.parametrize(("vintage", "of_sales"), [(1, "euros"), (2, "thousand euros")])
def test_every_observation_has_its_unit(office, vintage, of_sales):
    *_, observations = exported(office, "--vintage", vintage, "--index-base", "2023", "--period", "2023-12")
    found = {
        (obs.key["VARIABLE"].value, obs.key["MEASURE"].value, obs.attrib["UNIT_MEASURE"].value) for obs in observations
    }
    assert found == {
        (variable, *measure_and_unit)
        for variable, own in (("sales", of_sales), ("staff", "unspecified"))
        for measure_and_unit in (("total", own), ("change", own), ("growth", "fraction"), ("index", "index, 2023=100"))
    }
