"""python -m benchmarks.cluster_overhead: what a task costs the client and the scheduler.

The chunks are tiny and the workers are on loopback, so nearly all of the time is overhead.
"""

import time

import distributed

from chemp_jax import MMSE, System
from chemp_jax.simulation.cluster import cluster_workers
from chemp_jax.simulation.link import make_link
from chemp_jax.simulation.runner import TASK_SECONDS
from chemp_jax.simulation.tally import Tally
from chemp_jax.simulation.workers import Job, Task

_TASKS = 500


def main() -> None:
    """Print the overhead, and the worker threads that one client can feed."""
    job = Job(make_link(System(8, 4)), {"mmse": MMSE()}, 0)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        cluster_workers(job, cluster.scheduler_address) as workers,
    ):
        for count in (20, _TASKS):
            start, tally = time.process_time(), Tally()
            tasks = [workers.submit(Task("mmse", 0.0, range(i, i + 1))) for i in range(count)]
            for task in tasks:
                tally = tally.plus(*task.result()[0])
            # This process holds both the client and the scheduler.
            overhead = (time.process_time() - start) / count
    print(f"{overhead * 1e3:.1f} ms of client and scheduler CPU per one-chunk task")
    print(f"one client feeds about {TASK_SECONDS / overhead:.0f} worker threads")


if __name__ == "__main__":
    main()
