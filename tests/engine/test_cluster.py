"""A real scheduler and two worker processes against the local run."""

import logging
import os
import pickle
import signal
import sys
import time
import urllib.request
from functools import partial
from pathlib import Path

import psutil
import pytest

import fleetwatch
from fleetwatch import FleetwatchError, InputError
from fleetwatch.core.options.settings import Resources
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.remote import RemotePass
from fleetwatch.engine.workers import start_workers
from fleetwatch.store.folder import Folder
from support import children, servers
from support.cases import assert_same, write_days, write_units

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def client():
    with servers.cluster() as client:
        yield client


@pytest.mark.parametrize("write", [write_units, write_days], ids=["in-place", "regrouped"])
def test_a_cluster_gives_the_local_result(fleet, whole, client, tmp_path, write):
    data = write(fleet.rows, tmp_path / "data")
    result = fleet.run(data, tmp_path / "result", scheduler=client.scheduler.address)
    job = result.summary["job"]
    assert job["workers"] == 2 and job["blocks"]["total"] > 2
    assert ("regroup" in job["seconds"]) == (write is write_days)
    assert_same(result, whole)
    assert not (tmp_path / "result/work").exists()


def test_rows_stay_off_the_scheduler(fleet, client, tmp_path, monkeypatch):
    monkeypatch.undo()
    moved = []
    for rows in (1000, 10_000):
        data = tmp_path / f"{rows}.parquet"
        options = fleetwatch.simulate("aircraft", data, units=12, rows=rows, order="time")["options"]
        options |= {"method": "two-level", "no_report": True}  # `fleet` also fetches a bounded sample of rows
        job = fleetwatch.run(data, tmp_path / str(rows), client=client, **options).summary["job"]
        moved.append(job["bytes_sent"] + job["bytes_received"])
    assert moved[1] < 1.5 * moved[0] and moved[1] < data.stat().st_size / 20


@pytest.mark.parametrize("kind", ["pandas", "polars", "dask", "persisted"])
def test_tables_in_memory(fleet, whole, client, tmp_path, kind):
    import dask.dataframe as dd
    import polars as pl

    data = {
        "pandas": lambda: fleet.rows,
        "polars": lambda: pl.from_pandas(fleet.rows.sample(frac=1, random_state=0)),
        "dask": lambda: dd.read_parquet(write_units(fleet.rows, tmp_path / "data")).repartition(
            npartitions=3
        ),
        "persisted": lambda: client.persist(dd.from_pandas(fleet.rows, npartitions=5)),
    }[kind]()
    assert_same(fleet.run(data, tmp_path / "result", client=client), whole)


def test_a_partition_of_a_dask_table_travels_alone(fleet, client, tmp_path):
    import dask.dataframe as dd

    result = fleet.run(dd.from_pandas(fleet.rows, npartitions=8), tmp_path, client=client, mode=None)
    assert result.summary["job"]["bytes_sent"] < 3 * fleet.rows.memory_usage(deep=True).sum()


def test_score_and_ingest(fleet, first_half, client, tmp_path):
    fleetwatch.ingest(fleet.rows, tmp_path / "data", unit="unit", time="time", client=client)
    scored = fleetwatch.score(first_half, tmp_path / "data", tmp_path / "there", client=client)
    assert_same(scored, fleetwatch.score(first_half, fleet.rows, tmp_path / "here"))


def test_a_worker_killed_in_each_pass(fleet, whole, begun, tmp_path):
    units, days = write_units(fleet.rows, tmp_path / "units"), write_days(fleet.rows, tmp_path / "days")
    learned = fleet.run(fleet.between(0, 250), tmp_path / "learned")
    fleetwatch.update(learned, days, learn=True)
    drift = fleet.run(units, tmp_path / "drift", method="drift")
    (deaths := tmp_path / "deaths").mkdir()
    with servers.cluster(prepare=[partial(children.die_once_in_each_pass, deaths)] * 2) as client:
        assert_same(fleet.run(units, tmp_path / "a", client=client), whole)
        assert_same(fleet.run(days, tmp_path / "b", client=client, method="drift"), drift)
        assert_same(fleetwatch.update(begun, days, learn=True, client=client), learned)
    passes = {
        "outline_all",
        "sort",
        "plan_section",
        "write_first_residuals",
        "follow_sites",
        "merge",
        "summarise",
        "survey_block",
        "score_block",
        "update_range",
    }
    assert passes | {"restate"} <= set(os.listdir(deaths))
    for result in (tmp_path / "a", tmp_path / "b", begun):
        assert not fleetwatch.inspect(result, verify=True)["faults"]


def _fail_or_linger(item, folder):
    if item == 0:
        while not Path(folder, "started").exists():
            time.sleep(0.01)
        raise InputError("bad row")
    Path(folder, "started").touch()
    try:
        while True:
            checkpoint()
    finally:
        time.sleep(0.2)
        Path(folder, "stopped").touch()


def test_no_task_outlives_a_failure(client, tmp_path):
    with start_workers(Resources(), client) as workers:
        with pytest.raises(InputError, match="bad row"):
            workers.map(_fail_or_linger, [0, 1], tmp_path)
        assert (tmp_path / "stopped").exists()
        assert workers.map(pow, range(100), 2) == [i**2 for i in range(100)]


def test_bad_input_on_a_worker_reads_as_it_does_locally(fleet, client, tmp_path):
    data = write_units(fleet.rows, tmp_path / "data")
    damaged = data / "vessel-07.parquet"
    damaged.write_bytes(b"PAR1" + bytes(6000) + damaged.read_bytes()[6004:])
    with pytest.raises(InputError, match=r"vessel-07\.parquet"):
        fleet.run(data, tmp_path / "result", client=client)
    assert not (tmp_path / "result").exists()


def test_a_task_that_kills_every_worker_and_a_lost_scheduler():
    with servers.cluster() as client, start_workers(Resources(), client) as workers:
        with pytest.raises(FleetwatchError, match="Workers keep dying"):
            workers.map(os._exit, [1])
        with pytest.raises(FleetwatchError, match="scheduler was lost"):
            workers.map(os.kill, [client.processes[0].pid], 9)


def _older():
    sys.modules["fleetwatch.core.version"].__version__ = "0.0.1"


def _absent():
    sys.modules["fleetwatch.core.version"] = None


@pytest.mark.parametrize(("prepare", "told"), [(_older, "0.0.1"), (_absent, "not installed")])
def test_a_worker_with_another_version_is_named(fleet, tmp_path, prepare, told):
    with servers.cluster(prepare=(None, prepare)) as client:
        pids = client.run(os.getpid)
        (odd,) = (address for address, pid in pids.items() if pid == client.processes[2].pid)
        with pytest.raises(InputError, match=f"On worker {odd} fleetwatch is {told}.*Install fleetwatch=="):
            fleet.run(fleet.rows, tmp_path / "result", client=client)
    assert not (tmp_path / "result").exists()


def test_workers_that_cannot_see_the_input_or_the_result_are_named(fleet, client, tmp_path):
    import fsspec

    data = write_units(fleet.rows, tmp_path / "data")
    memory, private = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"  # exists in this process only
    memory.put(str(data), f"{private}/data", recursive=True)
    for given in (f"{private}/data", f"{private}/data/*.parquet"):
        with pytest.raises(InputError, match=f"Worker tcp://127.0.0.1:.* cannot see {private}/data. Use a"):
            fleet.run(given, tmp_path / "result", client=client)
    with pytest.raises(InputError, match=r"Worker tcp://.* cannot see the result folder memory://"):
        fleet.run(data, f"{private}/result", client=client)
    assert not (tmp_path / "result").exists() and not memory.find(f"{private}/result")
    memory.rm(private, recursive=True)


def test_tls(fleet, whole, tmp_path):
    from distributed import Security

    security = Security.temporary()
    files = {"tls_ca_file": "tls_ca_file", "tls_cert": "tls_client_cert", "tls_key": "tls_client_key"}
    for option, name in files.items():
        (tmp_path / option).write_text(getattr(security, name))
    options = {option: str(tmp_path / option) for option in files}
    with servers.cluster(security=security, protocol="tls") as client:
        run = partial(fleet.run, fleet.rows, tmp_path / "result", scheduler=client.scheduler.address)
        assert client.scheduler.address.startswith("tls://")
        with pytest.raises(InputError, match=r"Cannot reach .* `tls_"):
            run()
        with pytest.raises(InputError, match=r"TLS file .* does not exist"):
            run(**options | {"tls_key": str(tmp_path / "none")})
        assert_same(run(**options), whole)


def test_one_place_to_run(fleet, client, tmp_path):
    with pytest.raises(InputError, match="Give one of them"):
        fleet.run(fleet.rows, tmp_path, client=client, processes=True)


def test_processes_listen_on_loopback_only_and_serve_a_dashboard(fleet, whole, tmp_path, caplog, monkeypatch):
    from fleetwatch.engine.cluster import Cluster

    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        alive = (p for p in processes if p.status() != psutil.STATUS_ZOMBIE)
        return {c.laddr for p in alive for c in p.net_connections() if c.status == psutil.CONN_LISTEN}

    def usage(cluster):
        link = next(m for m in caplog.messages if m.startswith("Dask dashboard")).split()[-1]
        assert link.startswith("http://127.0.0.1:")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
            assert b"Dask" in page.read()
        opened.update(listening() - before)
        assert set(cluster._client.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}
        return {}

    before, opened = listening(), set()
    monkeypatch.setattr(Cluster, "usage", usage)
    caplog.set_level(logging.INFO, "fleetwatch")
    result = fleet.run(
        write_units(fleet.rows, tmp_path / "data"), tmp_path / "result", processes=True, workers=2
    )
    assert len(opened) >= 4 and {address.ip for address in opened} == {"127.0.0.1"}
    assert_same(result, whole)


@pytest.mark.parametrize("shuffle", ["set_index", "shuffle"])
def test_a_table_that_was_shuffled_on_the_cluster(fleet, whole, client, tmp_path, shuffle):
    import dask
    import dask.dataframe as dd

    with client.as_current(), dask.config.set({"dataframe.shuffle.method": "p2p"}):
        rows = getattr(dd.from_pandas(fleet.rows, npartitions=3), shuffle)("time")
        assert_same(fleet.run(rows, tmp_path / "result", client=client), whole)


def test_a_shuffle_without_a_cluster_is_slow_and_says_so(fleet, whole, tmp_path):
    import dask.dataframe as dd

    with pytest.warns(fleetwatch.FleetwatchWarning, match="reads it 5 times"):
        result = fleet.run(dd.from_pandas(fleet.rows, npartitions=5).set_index("time"), tmp_path / "result")
    assert_same(result, whole)


def test_an_adaptive_cluster_starts_without_workers_and_may_lose_them_all(tmp_path):
    from distributed import Client, LocalCluster

    here = children.LOOPBACK | {"worker_dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **here) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        with start_workers(Resources(), client) as workers:
            assert workers.map(abs, [-1, -2]) == [1, 2]
            while client.nthreads():
                time.sleep(0.05)
            workers.check([], Folder.at(tmp_path))
            assert len(list(tmp_path.glob("work/probe*"))) == 2, "the client's, and a new worker's"


def test_a_worker_that_joins_late_with_another_version_does_no_work():
    failure = pickle.loads(RemotePass("late", abs, (), version="0.0")(pickle.dumps(-1)))
    assert "Install fleetwatch==0.0" in str(failure.error)
