"""Data parallelism: weights are copied to every device, and each batch is divided among them."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from nasr_jax.errors import TrainingError
from nasr_jax.model.inputs import Query
from nasr_jax.training.batches import Batch, Planned, read_batch
from nasr_jax.training.examples import Examples

_Tree = TypeVar("_Tree")
_PREPARING, _PREPARED, _FAILED = range(3)
_REPORT_EVERY_S = 1.0


def join_processes(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Connect to the other processes of a job. Slurm and TPU pods fill in whatever is None."""
    # JAX would listen on every interface, even for a job that is all on this machine.
    bind = coordinator if coordinator and coordinator.startswith(("127.", "localhost:")) else None
    jax.distributed.initialize(coordinator, processes, process_id, coordinator_bind_address=bind)
    # JAX has taken over SIGTERM, and would only note it as a warning that the host is to be preempted.
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)
    # Connections are made at the first exchange, which must not wait for the leader's preparations.
    wait_for_all("joined")


def is_leader() -> bool:
    """Whether this is the one process that writes the run's files. All take part in checkpoints."""
    return bool(jax.process_index() == 0)


def wait_for_all(name: str) -> None:
    """A barrier between processes."""
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


@contextmanager
def waiting_for_leader() -> Iterator[None]:
    """No process leaves this block before the leader does, however long that takes. If it fails, all fail.

    One exchange between processes times out after half an hour, so the leader sends its state every second.
    An exchange with a process that has died is an error.
    """
    if jax.process_count() == 1:
        yield
        return
    state, ended = _PREPARING, threading.Event()

    def exchange() -> int:
        while (heard := int(multihost_utils.broadcast_one_to_all(np.int32(state)))) == _PREPARING:
            ended.wait(_REPORT_EVERY_S)
        return heard

    if not is_leader():
        yield
        if exchange() == _FAILED:
            raise TrainingError("Process 0 could not prepare the training. Its own error says why.")
        return
    with ThreadPoolExecutor(1) as pool:
        reporting = pool.submit(exchange)
        try:
            yield
            state = _PREPARED
        except BaseException:
            state = _FAILED
            raise
        finally:
            ended.set()
    reporting.result()


class Devices:
    """Every device of every process."""

    def __init__(self) -> None:
        mesh = Mesh(np.array(sorted(jax.devices(), key=lambda device: device.process_index)), ("trips",))
        self.count = mesh.size
        self.everywhere = NamedSharding(mesh, PartitionSpec())
        self._divided = NamedSharding(mesh, PartitionSpec("trips"))

    def copy_to_all(self, tree: _Tree) -> _Tree:
        """Replicate arrays that every process holds."""
        copied: _Tree = jax.tree.map(
            lambda array: jax.make_array_from_process_local_data(self.everywhere, np.array(array)), tree
        )
        return copied

    def read(self, examples: Examples, planned: Planned) -> Batch:
        """Read this process's share of a batch and spread it over its devices."""
        share = np.split(planned.examples, jax.process_count())[jax.process_index()]
        local = read_batch(examples, planned._replace(examples=share))
        batch: Batch = jax.make_array_from_process_local_data(self._divided, local)
        return batch

    def read_queries(self, examples: Examples, chosen: NDArray[np.int64]) -> Query:
        """As `read`, for the queries alone."""
        share = np.split(chosen, jax.process_count())[jax.process_index()]
        local = Query(*(field[share] for field in examples.queries))
        queries: Query = jax.make_array_from_process_local_data(self._divided, local)
        return queries


def to_host(tree: Any) -> Any:
    """Replicated arrays as NumPy arrays."""
    return jax.tree.map(lambda array: np.array(array.addressable_data(0)), tree)
