"""The same results from one process, several, and a cluster."""

import io
import os
import subprocess
import sys
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import vparse
from vparse.io.arrays import digest
from vparse.pipeline.contents import flatten
from vparse.pipeline.workers import open_pool
from vparse.scoring.sequences import read_ahead
from vparse.synthetic import Walkway


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.csv")}


@pytest.fixture(scope="module")
def clips(walkway):
    return [walkway / "Test", walkway / "Train/Train001.mp4"]


@pytest.fixture(scope="module")
def local(scene, clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    vparse.detect(scene, clips, folder, verify="none")
    assert len(files(folder)) == 8
    return files(folder)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster:
        yield cluster


def test_a_worker_gets_an_item_as_it_was_when_it_was_handed_over():
    def growing():
        shared = {}
        for n in range(4):
            shared[n] = None
            yield shared

    with open_pool(2) as pool:
        pool.helps = False
        assert [length for _, length in pool.map(len, growing())] == [1, 2, 3, 4]


def test_results_and_errors_come_in_order():
    def task(n):
        return 12 // (7 - n)

    found = []
    with open_pool(2) as pool, pytest.raises(ZeroDivisionError):
        for _, result in pool.map(task, range(20)):
            found.append(result)
    assert found == [1, 2, 2, 3, 4, 6, 12]


def test_a_lost_worker_is_an_error_with_a_remedy():
    with pytest.raises(vparse.InputError, match="fewer jobs"), open_pool(2) as pool:
        list(pool.map(os._exit, [1]))


def test_workers_import_what_the_caller_names():
    with open_pool(2, preload=["colorsys"]) as pool:
        assert pool.later(lambda: {"colorsys", "numba"} & set(sys.modules)).result() == {"colorsys"}


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    program = """if True:
        import os, time
        from vparse.pipeline.workers import open_pool
        with open_pool(2) as pool:
            print(pool.later(os.getpid).result(), flush=True)
            time.sleep(60)
    """
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        # The worker shares that output, which so stays open for as long as it lives.
        assert parent.communicate(timeout=50)[0] == b""


@pytest.mark.skipif(sys.platform != "linux", reason="quotas are Linux's")
def test_every_core_means_those_of_a_containers_quota(monkeypatch):
    context = sys.modules[pytest.importorskip("loky").cpu_count.__module__]
    monkeypatch.setattr(os, "cpu_count", lambda: 4)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4))
    monkeypatch.setattr(
        os.path, "exists", lambda path, was=os.path.exists: "cpu.max" in str(path) or was(path)
    )
    monkeypatch.setattr(context, "open", lambda _: io.StringIO("100000 100000"), raising=False)
    with open_pool(None) as pool:
        assert pool.later(os.getpid).result() == os.getpid()


@pytest.mark.slow
def test_detect_gives_the_same_files_for_any_jobs(scene, clips, local, tmp_path):
    vparse.detect(scene, clips, tmp_path, verify="none", jobs=2)
    assert files(tmp_path) == local


@pytest.mark.slow
@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_fit_gives_the_same_scene_anywhere(scene, walkway, quick, where, request):
    cluster = where == "cluster" and request.getfixturevalue("cluster")
    options = {"scheduler": cluster.scheduler_address} if cluster else {"jobs": 2}
    again = vparse.fit(walkway / "Train", settings=quick, verify="none", **options)
    assert digest(*flatten(again)) == digest(*flatten(scene))


@pytest.mark.slow
def test_a_sweep_on_a_cluster_gives_the_local_figures(walkway, quick, cluster):
    settings = quick | {"learning.rounds": 0, "shortlist.size": 30}
    remote = vparse.bench_accuracy(walkway, "stvp", settings=settings, scheduler=cluster.scheduler_address)
    assert remote.rows == vparse.bench_accuracy(walkway, "stvp", settings=settings).rows


@pytest.mark.slow
def test_a_cluster_gives_the_same_files_though_a_worker_is_killed(scene, clips, local, cluster, tmp_path):
    victim, killed = cluster.workers[0].process.process, threading.Event()

    def progress(stage, done, total):
        if done >= 20 and not killed.is_set():
            killed.set()
            os.kill(victim.pid, 9)

    vparse.detect(
        scene, clips, tmp_path, verify="none", scheduler=cluster.scheduler_address, progress=progress
    )
    assert killed.is_set()
    assert files(tmp_path) == local


def test_this_process_takes_back_the_tasks_that_wait_for_a_busy_worker(tmp_path):
    here = os.getpid()

    def task(n):
        if os.getpid() == here:
            (tmp_path / str(n)).touch()
        while os.getpid() != here and not (tmp_path / "9").exists():
            time.sleep(0.01)
        return os.getpid() == here

    with open_pool(2) as pool:
        assert [mine for _, mine in pool.map(task, range(10))] == [False] * 2 + [True] * 8


def test_a_stream_scores_on_one_thread_and_leaves_the_callers_threads_alone(scene):
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    def frames():
        for frame in Walkway(seed=1).render(10).frames:
            inside.append(threads())
            yield frame

    inside = []
    with threadpool_limits(2):
        outside = [max(threads()) for _ in vparse.stream(scene, frames(), verify="none")]
    assert (inside[-1], outside) == ({1}, [2] * 10)  # a library that is built without threads always has 1


def test_reading_ahead_keeps_the_order_and_the_error_and_a_bound():
    made = []

    def items():
        for n in range(50):
            made.append(threading.current_thread())
            yield n
        raise vparse.InputError("cut off")

    found = []
    with pytest.raises(vparse.InputError, match="cut off"):
        for n in read_ahead(items(), 5):
            found.append(n)
            assert len(made) <= n + 10
    assert found == list(range(50))
    assert threading.current_thread() not in made
