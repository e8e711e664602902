"""Results from a real two-worker cluster on this machine, with a worker killed in mid-run."""

import json
import logging
import os
import signal
import socket
import threading
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

import bmapq
from bmapq import jobs
from bmapq.cli.main import main

distributed = pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        silence_logs=logging.CRITICAL,
    ) as running:
        yield running


class Killer(distributed.SchedulerPlugin):
    """Kills the worker that is handed the third job, and notes the jobs handed out again."""

    def __init__(self, cluster):
        self.cluster, self.started, self.repeated = cluster, set(), threading.Event()

    def transition(self, key, start, finish, *_, **__):
        if finish != "processing" or not str(key).startswith("bmapq-"):
            return
        if key in self.started:
            self.repeated.set()
        elif self.started.add(key) or len(self.started) == 3:
            worker = self.cluster.scheduler.tasks[key].processing_on
            os.kill(worker.pid, signal.SIGKILL)


@contextmanager
def losing_a_worker(cluster):
    cluster.wait_for_workers(2, timeout=60)  # the last victim is restarted
    killer = Killer(cluster)
    cluster.scheduler.add_plugin(killer, name="killer")
    try:
        yield cluster.scheduler_address
    finally:
        cluster.scheduler.remove_plugin("killer")
    assert killer.repeated.is_set()


def test_replications(cluster):
    queue = bmapq.load("cold-start").queue
    metrics = ["wait.mean", "wait.quantile:0.9", "customers.mean@t=5"]
    options = {"seed": 1, "customers": 1_000_000, "replications": 20_000}
    with losing_a_worker(cluster) as address:
        remote = bmapq.simulate(queue, metrics, scheduler=address, **options)
    assert remote.to_frame().equals(bmapq.simulate(queue, metrics, jobs=1, **options).to_frame())


def test_sweeps(cluster):
    study = bmapq.load("cold-start"), {"service.mean": "0.1:1.5:8"}, ["wait.mean", "server.warm"]
    for options in ({}, {"simulate": True, "seed": 1, "customers": 50_000}):
        if options:
            remote = bmapq.sweep(*study, scheduler=cluster.scheduler_address, **options)
        else:
            with losing_a_worker(cluster) as address:
                remote = bmapq.sweep(*study, scheduler=address)
        assert remote.to_frame().equals(bmapq.sweep(*study, jobs=1, **options).to_frame())


def test_the_validation_of_several_scenarios(cluster):
    def run(line):
        return CliRunner().invoke(main, line)

    command = (
        "validate textbook-mm1 cold-start fixed-service wake-at-threshold "
        "-m wait.mean -m customers.pmf:0 --seed 1 --customers 2e5 --json"
    )
    with losing_a_worker(cluster) as address:
        remote = run(f"{command} --scheduler {address}")
    assert json.loads(remote.stdout) == json.loads(run(f"{command} --jobs 1").stdout)


def test_jobs_run_on_the_workers_and_their_errors_come_back(cluster):
    address = cluster.scheduler_address
    assert os.getpid() not in jobs.run_jobs(lambda _: os.getpid(), [1], scheduler=address)
    with pytest.raises(ZeroDivisionError):
        list(jobs.run_jobs(lambda n: 1 / n, [1, 0], scheduler=address))


def test_an_address_with_no_scheduler_is_refused(monkeypatch):
    monkeypatch.setattr(jobs, "CLUSTER_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        with pytest.raises(bmapq.InputError, match="scheduler: cannot connect"):
            list(jobs.run_jobs(abs, [1], scheduler=f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"))


def test_a_worker_with_another_version_is_refused(cluster):
    def pretend(version):
        import bmapq

        bmapq.__version__ = version

    address = cluster.scheduler_address
    cluster.wait_for_workers(2, timeout=60)
    with distributed.Client(address, set_as_default=False) as client:
        one = [next(iter(client.nthreads()))]
        client.run(pretend, "0.0.1", workers=one)
        try:
            with pytest.raises(bmapq.NoAnswerError, match=r"has bmapq 0\.0\.1: install bmapq"):
                list(jobs.run_jobs(abs, [1], scheduler=address))
        finally:
            client.run(pretend, bmapq.__version__, workers=one)
