"""Any order of vintages, releases and retractions, against a plain stack of what is published."""

from dataclasses import replace

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from schemas.config.settings import load_project
from schemas.errors import RefusalError
from sql.store.figures import figures_at, insert_figures
from sql.store.opening import Store
from sql.store.vintages import get_vintage, insert_vintage, newest_in_force, now, release_vintage, retract_vintage

STEPS = st.tuples(st.sampled_from(["publish", "hold", "release", "retract"]), st.sampled_from("XYZ"))


@pytest.fixture
def ledger(quick_office):
    quick_office.load_simulated("A", 1)
    quick_office("run")
    return Store.for_reading(load_project(quick_office.config))


def in_view(connection):
    return dict(connection.exec_driver_sql("SELECT domain, vintage FROM aligned_series WHERE domain != 'A'").all())


def at_vintage(connection, number):
    return figures_at(connection, number, domain=list("XYZ")).set_index("domain")["vintage"].to_dict()


@pytest.mark.slow
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(STEPS, min_size=4, max_size=14))
def test_the_view_shows_the_top_of_the_stack_and_no_vintage_ever_changes(ledger, steps):
    """Each vintage changes one domain. Its content is which vintage set each domain's figure."""
    with ledger.engine.connect() as connection:  # never committed, so each example starts alike
        first, figure = get_vintage(connection, 1), figures_at(connection, 1, estimator=["aligned"])[:1]
        stack, held, contents = [1], None, {0: {}, 1: {}}
        for step, domain in steps:
            base, number = (stack or [0])[-1], len(contents)
            if step in ("publish", "hold"):
                released_at = now() if step == "publish" else None
                insert_vintage(connection, replace(first, vintage=number, base=base, released_at=released_at))
                insert_figures(connection, number, figure.assign(domain=domain))
                contents[number] = contents[base] | {domain: number}
                stack, held = ([*stack, number], None) if released_at else (stack, number)
            elif step == "release" and held:
                release_vintage(connection, held, "Ann")
                stack, held = [*stack, held], None
            elif step == "release":
                with pytest.raises(RefusalError):
                    release_vintage(connection, number - 1, "Ann")
            elif stack:
                retract_vintage(connection, stack.pop(), "Ann", "a mistake")
                held = None
            assert in_view(connection) == contents[(stack or [0])[-1]]
            assert getattr(newest_in_force(connection), "vintage", 0) == (held or (stack or [0])[-1])
        assert {number: at_vintage(connection, number) for number in contents} == contents
