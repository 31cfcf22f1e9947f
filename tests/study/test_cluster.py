"""A cluster of local worker processes gives the same JSON as one machine."""

import os
import signal
import socket
from contextlib import nullcontext

import dask
import polars as pl
import pytest
from distributed import LocalCluster

import replay
from adapters.log import RowsLog
from replay.study import cluster as clusters
from tests.support import SAMPLES, make_log, with_times

ACCOUNT = {
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "no_proxy": "127.0.0.1",
}
QUICK = {"policies": ["thompson", "barbar-ctr"], "runs": 4, "budgets": ["5%"]}


@pytest.fixture(scope="module")
def bucket():
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
            patch.delenv(name, raising=False)
        for name, value in {**ACCOUNT, "AWS_ENDPOINT_URL": endpoint}.items():
            patch.setenv(name, value)
        client = boto3.client("s3", endpoint_url=endpoint, region_name="us-east-1")
        client.create_bucket(Bucket="logs")
        yield client
    server.stop()


@pytest.fixture(scope="module")
def scheduler(bucket):
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    patient = {f"distributed.comm.timeouts.{name}": "600s" for name in ("connect", "tcp")}
    with dask.config.set(patient), LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def address(scheduler, monkeypatch):
    """On a busy machine, a connection or a worker's restart can outlast a user's patience."""
    for limit in ("_CONNECT_SECONDS", "_FIRST_WORKER_SECONDS", "_NEXT_WORKER_SECONDS"):
        monkeypatch.setattr(f"replay.study.cluster.{limit}", 600)
    return scheduler


def test_a_log_that_needs_sorting_by_a_relative_path(address, tmp_path, monkeypatch):
    with_times(make_log([0.1, 0.3, 0.2], 6000)).reverse().write_csv(tmp_path / "log.csv")
    monkeypatch.chdir(tmp_path)
    alone = replay.pick("log.csv", project=5000, **QUICK).to_dict()
    assert replay.pick("log.csv", project=5000, scheduler=address, **QUICK).to_dict() == alone


def test_users_rescaled_rewards_and_flagged_suspects(address):
    study = {**QUICK, "log": SAMPLES / "visits.parquet", "flag_suspects": True, "reward_range": (0, 4), "rounds": 3000}
    assert replay.run(**study, scheduler=address).to_dict()["results"] == replay.run(**study).to_dict()["results"]


@pytest.fixture
def on_this_process(monkeypatch):
    """A cluster of one worker, whose job is done here on the log that is given."""

    def run(log, on_the_worker, **options):
        def connect(request, _source):
            return nullcontext(clusters.Cluster(1, None, request, on_the_worker))

        monkeypatch.setattr(clusters, "connect", connect)
        monkeypatch.setattr(clusters.Cluster, "_do", lambda _cluster, jobs, _advance: [job() for job in jobs])
        return replay.run(log, scheduler="tcp://127.0.0.1:1", policies=["ucb1"], runs=2, batch_rows=500, **options)

    return run


@pytest.mark.parametrize("rounds", [None, 100])
def test_a_worker_reads_a_plain_log_once(on_this_process, monkeypatch, rounds):
    log, passes, frames = make_log([0.1, 0.3], 4000), [], RowsLog.frames
    alone = replay.run(log, policies=["ucb1"], runs=2, rounds=rounds).to_dict()["results"]

    def counted(*arguments):
        passes.append(1)
        yield from frames(*arguments)

    monkeypatch.setattr(RowsLog, "frames", counted)
    assert on_this_process(log, log, rounds=rounds).to_dict()["results"] == alone
    assert len(passes) == 2  # the summary here, and the worker's


@pytest.mark.parametrize(
    "changed",
    [
        lambda log: log.with_columns(
            click=pl.when(pl.int_range(4000) < 3999).then("click").otherwise(1 - pl.col("click"))
        ),
        lambda log: log.with_columns(arm=pl.int_range(4000) % 50),
        lambda log: pl.concat([log, log]),
        lambda log: log.head(3000),
        lambda log: log.drop("user_id"),
    ],
)
def test_another_log_on_a_worker_is_refused_even_if_the_replay_ends_before_the_difference(on_this_process, changed):
    log = make_log([0.1, 0.3], 4000).with_columns(user_id=pl.int_range(4000) % 900)
    with pytest.raises(replay.LogError, match="not the same log on a worker"):
        on_this_process(log, changed(log), rounds=100)


def test_live_arms(address):
    shared = {"live": "0.2,0.4", "rounds": 3000, "explain": True, **QUICK}
    assert replay.fraud(scheduler=address, **shared).to_dict() == replay.fraud(**shared).to_dict()


def test_groups_of_a_log_on_s3(address, bucket):
    log = make_log([0.1, 0.3], 5000).with_columns(site=pl.int_range(5000) % 5)
    bucket.put_object(Bucket="logs", Key="log.csv", Body=log.write_csv().encode())
    spread = replay.run("s3://logs/log.csv", by="site", scheduler=address, **QUICK).to_dict()
    assert spread["groups"] == replay.run(log, by="site", **QUICK).to_dict()["groups"]


def test_a_worker_that_is_killed_midway_changes_no_number(address, small_log, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    class KillsItsWorkerOnce:
        def __init__(self, n_arms, rng):
            self.n_arms, self.rng, self.rounds = n_arms, rng, 0

        def choose(self):
            return self.rng.integers(self.n_arms)

        def update(self, arm, reward):
            self.rounds += 1
            if self.rounds == 200 and os.getpid() != here and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    shared = {"policies": [KillsItsWorkerOnce, "thompson"], "runs": 2, "rounds": 400}
    assert replay.run(small_log, scheduler=address, **shared).to_dict() == replay.run(small_log, **shared).to_dict()
    assert marker.exists()


def test_a_fault_in_a_policy_on_a_worker_names_its_line(address, small_log, tmp_path, cli):
    text = "class P:\n def __init__(s, n, r): pass\n def choose(s): return 1 / 0\n def update(s, a, r): pass\n"
    (tmp_path / "p.py").write_text(text)
    cli("run", small_log, "-p", f"{tmp_path}/p.py:P", "--scheduler", address).refused("p.py, line 3")


def test_an_unreachable_scheduler_is_a_clear_error(cli, small_log):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cli("run", small_log, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}").refused("Cannot reach")
    cli("run", "-", "--scheduler", "tcp://127.0.0.1:1").refused("standard input")
