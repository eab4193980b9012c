"""Dask, on real clusters of two worker processes on loopback."""

import multiprocessing
import os
import signal
import socket
import subprocess
import sys

import distributed
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pmu_quality as pq
from cases.scoring import alarms
from pmu_quality.cli.main import app
from pmu_quality.jobs.cluster import on_cluster
from tests.archives import assert_agree, assert_same, write_archive

CUTS = [0, 240, 480, 500, 520, 760, 1000, 1240, 1500]
OPTIONS = {"window": "13min"}


def local_cluster(**options):
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return distributed.LocalCluster(threads_per_worker=1, host="127.0.0.1", **quiet, **options)


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.fixture(scope="module")
def archive(faulty, tmp_path_factory):
    return write_archive(faulty.recording, tmp_path_factory.mktemp("archive"), CUTS, ".csv")


@pytest.fixture(scope="module")
def serial(faulty, archive):
    findings = pq.audit(faulty.case, archive, **OPTIONS)
    assert alarms(findings) == {"8-9": "wrong", "I:5-6:pos": "wrong"}
    return findings


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_local_workers_give_the_serial_result_and_end(faulty, archive, serial):
    before, started, counts = set(multiprocessing.active_children()), set(), []

    def progress(frames):
        started.update(set(multiprocessing.active_children()) - before)
        counts.append(frames)

    assert_same(pq.audit(faulty.case, archive, workers=2, progress=progress, **OPTIONS), serial)
    assert sum(counts) == 1500
    assert len(started) == 2
    assert not any(process.is_alive() for process in started)


def test_local_workers_keep_freed_memory_and_leave_the_callers_environment_alone(faulty, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    before = dict(os.environ)
    (threshold,) = on_cluster(lambda _: int(os.environ["MALLOC_TRIM_THRESHOLD_"]), [faulty.recording], None, 1)
    assert threshold > 10**8
    assert dict(os.environ) == before


def test_a_scheduler_gives_the_serial_result(faulty, archive, serial, client, monkeypatch):
    monkeypatch.chdir(archive[0].parent)  # the workers are in another folder
    assert_same(pq.audit(faulty.case, "*.csv", scheduler=client.scheduler.address, **OPTIONS), serial)
    assert tasks_done(client) == len(archive)


def test_estimate_and_convert_use_the_cluster_too(faulty, archive, client, tmp_path):
    address, before = client.scheduler.address, tasks_done(client)
    states, expected = (pq.estimate(faulty.case, archive, scheduler=each) for each in (address, None))
    assert tasks_done(client) - before == len(archive)
    pd.testing.assert_frame_equal(states.bad_data, expected.bad_data)
    np.testing.assert_array_equal(states.voltages, expected.voltages)
    for name, options in (("here", []), ("there", ["--scheduler", address])):
        arguments = ["convert", "case9", str(archive[0].parent), "--out", str(tmp_path / name), *options]
        assert CliRunner().invoke(app, arguments).exit_code == 0
    assert tasks_done(client) - before == 2 * len(archive)
    assert (tmp_path / "there/recording.csv").read_bytes() == (tmp_path / "here/recording.csv").read_bytes()


def test_one_large_file_is_shared_among_the_workers(faulty, client, tmp_path, monkeypatch):
    monkeypatch.setattr("pmu_quality.jobs.slices._LEAST_BYTES", 1)
    paths, before = write_archive(faulty.recording, tmp_path, [0, 1500], ".csv"), tasks_done(client)
    assert_agree(pq.audit(faulty.case, paths, scheduler=client.scheduler.address), pq.audit(faulty.case, paths))
    assert tasks_done(client) - before == 2


def test_a_fault_that_only_a_worker_meets_names_its_file(faulty, client, tmp_path):
    paths = write_archive(faulty.recording, tmp_path, [0, 300, 1500], ".csv")
    rows = paths[1].read_text().splitlines()
    time, _, rest = rows[1100].split(",", 2)
    paths[1].write_text("\n".join([*rows[:1100], f"{time},1.0x,{rest}", *rows[1101:]]) + "\n")
    with pytest.raises(pq.InputError, match=r"(?s)from-300\.csv.*1\.0x.*A worker met this"):
        pq.audit(faulty.case, paths, scheduler=client.scheduler.address)


def test_a_worker_that_is_killed_part_way_changes_nothing(faulty, archive, serial, client, tmp_path):
    mark = tmp_path / "killed"

    class Killer(distributed.WorkerPlugin):
        """The first worker to start on a second file dies with that file in hand."""

        def setup(self, worker):
            self.worker, self.started = worker, 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if finish == "executing" and self.started == 2 and not mark.exists():
                mark.write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    before = set(client.run(os.getpid).values())
    client.register_plugin(Killer(), name="killer")
    assert_same(pq.audit(faulty.case, archive, scheduler=client.scheduler.address, **OPTIONS), serial)
    client.wait_for_workers(2)
    assert int(mark.read_text()) in before - set(client.run(os.getpid).values())


def test_a_scheduler_that_is_absent_or_has_no_worker_is_an_input_error(faulty, archive, monkeypatch):
    monkeypatch.setattr("pmu_quality.jobs.cluster._FIRST_WORKER_SECONDS", 0.2)
    with local_cluster(n_workers=0) as cluster, pytest.raises(pq.InputError, match="dask worker tcp"):
        pq.audit(faulty.case, archive, scheduler=cluster.scheduler_address)
    monkeypatch.setattr("pmu_quality.jobs.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(pq.InputError, match="Check the address"):
            pq.audit(faulty.case, archive, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "unused"}, {"scheduler": ""}])
def test_options_that_make_no_sense_are_refused(faulty, options):
    with pytest.raises(pq.InputError, match="--scheduler"):
        pq.audit(faulty.case, faulty.recording, **options)


def test_a_missing_dask_is_named(faulty, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pq.InputError, match=r"pip install '\.\[cluster\]'"):
        pq.audit(faulty.case, faulty.recording, workers=2)


def test_dask_is_not_imported_unless_asked_for(archive):
    script = (
        "import sys, pmu_quality as pq; pq.audit(pq.read_case('case9'), sys.argv[1:]);"
        "print([name for name in ('dask', 'distributed', 'scipy') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script, *archive[:2]], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "['scipy']"
