"""HELICS's traps, met with a real broker in this process."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import helics as h
import numpy as np
import pytest

from support import write_study
from voltvar import RunError, write_federation
from voltvar.federates.link import Link


@pytest.fixture
def pair():
    """Return a function that joins a speaker and a listener, which subscribes to a given key."""
    name = uuid.uuid4().hex
    broker = h.helicsCreateBroker("inproc", name, "--federates=2 --loglevel=no_print")

    def link(role, offset, **wiring):
        config = {
            "name": role,
            "core_type": "inproc",
            "core_name": name + role,
            "core_init_string": f"--broker={name}",
            "log_level": "no_print",
            "period": 1,
            "offset": offset,
            "uninterruptible": True,
            "endpoints": [{"name": "messages", "targeted": True}],
        }
        return Link({**config, **wiring}, SimpleNamespace(enter=lambda state: None))

    def start(link):
        try:
            link.initialize()
        except RunError as error:
            link.fail(str(error))
            raise
        link.execute()

    def join(key, required=True):
        speaker = link("speaker", 0, publications=[{"key": "v", "global": True, "type": "vector"}])
        listener = link(
            "listener", 0.5, subscriptions=[{"key": key, "connection_required": required}]
        )
        with ThreadPoolExecutor() as pool:
            list(pool.map(start, (listener, speaker)))
        return speaker, listener

    yield join
    h.helicsBrokerDisconnect(broker)


def test_a_misspelt_key_that_is_required_stops_the_start(pair):
    with pytest.raises(RunError, match="'w', which nobody publishes"):
        pair("w")


def test_an_unpublished_input_is_never_read_as_a_value(pair):
    speaker, listener = pair("v")
    speaker.leave()
    listener.advance(0)
    source = listener.subscription("v")
    assert listener.read_double(source) is None
    with pytest.raises(RunError, match="nothing new was published on 'v'"):
        listener.read_vector(source, 2)


@pytest.mark.parametrize("values", [[1.0], [1.0, 2.0, 3.0], [1.0, np.nan], [1.0, -1e49]])
def test_a_vector_of_the_wrong_size_or_with_no_number_is_refused(pair, values):
    speaker, listener = pair("v")
    speaker.publish_vector(speaker.publication("v"), np.array(values))
    speaker.leave()
    listener.advance(0)
    with pytest.raises(RunError, match="2 finite numbers"):
        listener.read_vector(listener.subscription("v"), 2)


def test_a_federate_whose_peer_has_left_does_not_run_on_with_old_values(pair):
    speaker, listener = pair("v")
    speaker.publish_vector(speaker.publication("v"), np.array([1.0, 2.0]))
    speaker.leave()
    listener.advance(0)
    assert listener.read_vector(listener.subscription("v"), 2).tolist() == [1, 2]
    listener.advance(1)
    with pytest.raises(RunError, match="has left"):
        listener.read_vector(listener.subscription("v"), 2)


def test_a_grant_of_another_time_is_refused(pair):
    speaker, listener = pair("v")
    speaker.leave()
    h.helicsFederateRequestTime(listener.federate, h.HELICS_TIME_MAXTIME)
    with pytest.raises(RunError, match="was granted"):
        listener.advance(3)


def test_the_configs_use_offsets_and_none_of_the_options_that_hang(tmp_path):
    write_federation(write_study(tmp_path, der_defaults={"delay_steps": 2}), tmp_path / "f")
    configs = [
        json.loads(((tmp_path / "f") / f"{n}.json").read_text()) for n in ("feeder", "agents")
    ]
    assert [(config["period"], config["offset"]) for config in configs] == [(5, 0), (5, 2.5)]
    required = [s["key"] for c in configs for s in c["subscriptions"] if "connection_required" in s]
    assert required == ["agents/setpoints", "feeder/agents/measurements"]
    everything = "".join(path.read_text() for path in (tmp_path / "f").glob("*.json"))
    for option in ("wait_for_current_time", "globaltime", "filters"):
        assert option not in everything
