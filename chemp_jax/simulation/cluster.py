"""Running chunks on a Dask cluster. Importing this needs the `cluster` extra."""

import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import distributed
import jax
from distributed.protocol.pickle import dumps

from chemp_jax.core.errors import InputError
from chemp_jax.core.numerics.xla import in_float32
from chemp_jax.files.output import versions
from chemp_jax.runtime import configure_jax
from chemp_jax.simulation.workers import AnyJob, Workers

_CONNECT_SECONDS = 5
_RECOUNT_SECONDS = 2.0
_UNPACKING = threading.Lock()

_log = logging.getLogger(__name__)


def _job_plugin(job: AnyJob) -> Any:
    """The job as a plugin, which the scheduler hands to every worker once, late ones included.

    It is Dask's own class holding bytes, so that a worker without our package can still start.
    """
    plugin = distributed.WorkerPlugin()
    plugin.versions, plugin.job = versions(), None
    plugin.packed = dumps(_with_tables(job, jax.device_get))
    return plugin


def _with_tables(job: AnyJob, move: Callable[[Any], Any]) -> AnyJob:
    return job._replace(link=replace(job.link, coding=move(job.link.coding)))


class _PluginRemover(distributed.SchedulerPlugin):
    """Removes the job's plugin when its client leaves, even one that was killed."""

    def __init__(self, client_id: str, name: str) -> None:
        self.client_id, self.name = client_id, name

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client_id:
            scheduler.remove_plugin(self.name)
            if self.name in scheduler.worker_plugins:
                scheduler.loop.add_callback(scheduler.unregister_worker_plugin, None, self.name)


def run_on_worker(name: str, task: tuple[Any, ...]) -> Any:
    """Run a task of the job in the plugin of this name."""
    plugin = distributed.get_worker().plugins[name]
    with _UNPACKING:
        if plugin.job is None:
            for package in ("chemp-jax", "jaxlib"):
                if versions()[package] != plugin.versions[package]:
                    raise InputError(
                        f"--cluster: a worker has another version of {package}, so its counts "
                        f"could differ; install {plugin.versions[package]} there"
                    )
            configure_jax()
            with in_float32():
                plugin.job = _with_tables(pickle.loads(plugin.packed), jax.device_put)
            del plugin.packed
    return plugin.job.run(task)


def _remote_call(name: str) -> Callable[..., Any]:
    """A local function, which Dask sends by value.

    One sent by name would kill a worker that does not have this package.
    """

    def simulate(*task: Any) -> Any:
        from chemp_jax.simulation import cluster

        return cluster.run_on_worker(name, task)

    return simulate


def _not_installed() -> InputError:
    return InputError(
        "--cluster: the cluster could not load the job; "
        f"install chemp-jax[cluster] {versions()['chemp-jax']} on every machine"
    )


class _Cluster:
    def __init__(self, client: Any, name: str) -> None:
        self._client, self._call = client, _remote_call(name)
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

    def submit(self, task: tuple[Any, ...]) -> Future[Any]:
        local: Future[Any] = Future()

        def deliver(remote: Any) -> None:
            try:
                with self._connected():
                    local.set_result(remote.result())
            except Exception as error:
                local.set_exception(error)

        with self._connected():
            remote = self._client.submit(self._call, *task, pure=False, retries=2)
            remote.add_done_callback(deliver)
        return local

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise ConnectionError("the scheduler has gone")
            yield
        except ImportError as error:
            raise _not_installed() from error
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
def cluster_workers(job: AnyJob, address: str) -> Iterator[Workers]:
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
            client.register_plugin(_PluginRemover(client.id, name), name=name)
        except (AttributeError, ImportError, RuntimeError, TypeError) as error:
            raise _not_installed() from error
        client.register_plugin(_job_plugin(job), name=name)
        yield _Cluster(client, name)
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)
