"""Each fault strikes while readings flow. The tests share one fleet, so each also checks all earlier periods."""

import pytest

from tests.cluster import faults
from tests.cluster.faults import Fleet

pytestmark = pytest.mark.cluster

FAULTS = {
    "repeated kill -9": lambda fleet: [faults.kill(fleet) for _ in range(2)],
    "frozen and thawed": faults.freeze,
    "joining and leaving during a restore": faults.join_and_leave,
    "broker restart": faults.restart_broker,
    "InfluxDB outage": faults.influx_outage,
    "cold start after compaction": faults.cold_start,
}


@pytest.fixture(scope="module")
def fleet(kafka, influx, tmp_path_factory):
    with Fleet(kafka, influx, tmp_path_factory.mktemp("fleet"), pause=0.5) as fleet:
        yield fleet


@pytest.mark.parametrize("fault", FAULTS)
def test_results_are_those_of_the_embedded_runner_after(fleet, fault):
    with fleet.feeding():
        FAULTS[fault](fleet)
    with fleet.feeding():
        fleet.await_sharing()
    assert fleet.verify() > 0, "no alert was raised, so none was checked"
