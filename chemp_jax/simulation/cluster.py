"""Running chunks on a Dask cluster. Importing this needs the `cluster` extra."""

import logging
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import distributed
import jax

from chemp_jax.core.errors import InputError
from chemp_jax.files.output import versions
from chemp_jax.runtime import configure_jax
from chemp_jax.simulation.workers import Job, Task, TimedCounts, Workers

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2.0

_log = logging.getLogger(__name__)


class _JobPlugin(distributed.WorkerPlugin):
    """The scheduler hands a plugin to every worker once, late and restarted ones included."""

    def __init__(self, job: Job) -> None:
        self.job = job._replace(link=replace(job.link, coding=jax.device_get(job.link.coding)))
        self.versions = versions()
        # Dask keeps the plugin, and sends tasks, even where its set-up has failed.
        self.unfit = "could not load the job; see that worker's log"

    def setup(self, worker: Any) -> None:
        configure_jax()
        link = self.job.link
        self.job = self.job._replace(link=replace(link, coding=jax.device_put(link.coding)))
        theirs = versions()
        self.unfit = ""
        for package in ("chemp-jax", "jaxlib"):
            if theirs[package] != self.versions[package]:
                self.unfit = (
                    f"has another version of {package}, so its counts could differ; "
                    f"install {self.versions[package]} there"
                )


def _run(plugin_name: str, task: Task) -> TimedCounts:
    plugin = distributed.get_worker().plugins[plugin_name]
    if plugin.unfit:
        raise InputError(f"--cluster: a worker {plugin.unfit}")
    return plugin.job.run(task)


class _Cluster:
    def __init__(self, client: Any, plugin_name: str) -> None:
        self._client, self._plugin_name = client, plugin_name
        self._threads, self._counted = 0, -_RECOUNT_SECONDS

    def slots(self) -> int:
        if time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            with self._connected():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
            if not self._threads:
                _log.warning("the cluster has no workers; waiting for `dask worker` to start one")
        # A second task per thread hides the round trip.
        return max(1, 2 * self._threads)

    def submit(self, task: Task) -> Future[TimedCounts]:
        local: Future[TimedCounts] = Future()

        def deliver(remote: Any) -> None:
            try:
                with self._connected():
                    local.set_result(remote.result())
            except Exception as error:
                local.set_exception(error)

        with self._connected():
            remote = self._client.submit(_run, self._plugin_name, task, pure=False, retries=2)
            remote.add_done_callback(deliver)
        return local

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError("the scheduler has gone")
            yield
        except distributed.KilledWorker as error:
            raise InputError(
                "--cluster: a task killed several workers, most likely by its memory; give each "
                "thread more, and the same command with the same --out carries on"
            ) from error
        except (OSError, distributed.CancelledError) as error:
            raise InputError(
                f"--cluster: lost the scheduler or its workers ({type(error).__name__}); "
                "restart them, and the same command with the same --out carries on"
            ) from error


@contextmanager
def cluster_workers(job: Job, address: str) -> Iterator[Workers]:
    """The workers of the scheduler at `address`."""
    # Dask logs tracebacks for what is reported here in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at {address}; "
            "start one with `dask scheduler` and give its tcp://host:port"
        ) from error
    name = f"chemp-{uuid.uuid4().hex}"
    try:
        try:
            client.register_plugin(_JobPlugin(job), name=name)
        except (AttributeError, ImportError, RuntimeError, TypeError) as error:
            raise InputError(
                "--cluster: the cluster could not load the job; "
                f"install chemp-jax[cluster] {versions()['chemp-jax']} on every machine"
            ) from error
        yield _Cluster(client, name)
    finally:
        with suppress(Exception):
            if client.status == "running":
                client.unregister_worker_plugin(name)
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
