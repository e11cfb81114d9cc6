"""Runs searches side by side, and answers their requests for costs in batches."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeAlias, TypeVar

import jax

from nasr_jax.compiled import core_count
from nasr_jax.guide.candidates import most_rows_per_step
from nasr_jax.model.inputs import City, Params
from nasr_jax.model.nasr import Nasr
from nasr_jax.roads.turns import TurnGraph
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.blocks import Block, Call, Request
from nasr_jax.search.scorer import Scored, Shape, empty_lanes, score

_Result = TypeVar("_Result")

Task: TypeAlias = Generator[Request, Block, _Result]

_LANES = 32
_STEPS_ALONE, _STEPS_TOGETHER = 32, 12
# A nearly empty batch costs more than its few requests do one by one.
_FEWEST_TOGETHER = 6
_STARTED_AT_ONCE, _CHUNKS_AHEAD, _MOST_STARTERS = 8, 12, 3


@dataclass(slots=True, eq=False)
class _Job(Generic[_Result]):
    """A task, with what it waits for or what it returned."""

    task: Task[_Result]
    request: Any = None
    result: Any = None

    def resume(self, block: Any) -> None:
        try:
            self.request = self.task.send(block)
        except StopIteration as stop:
            self.request, self.result = None, stop.value


def _start(tasks: list[Task[_Result]]) -> list[_Job[_Result]]:
    jobs = [_Job(task) for task in tasks]
    for job in jobs:
        job.resume(None)
    return jobs


class Engine:
    """The model on its device. Threads may share one."""

    def __init__(
        self, model: Nasr, params: Params, city: City, graph: TurnGraph, settings: SearchSettings
    ) -> None:
        self._model, self._graph, self._settings = model, graph, settings
        self._params, self._city = jax.device_put((params, city))
        looks_ahead = settings.look_ahead and model.observable.guided
        typical_rows = 1.2 * len(graph.turn_to) / len(graph.edge_to)

        def shape(lanes: int, steps: int) -> Shape:
            steps = steps if looks_ahead else 1
            return Shape(lanes, steps, 1 + most_rows_per_step(graph) + round(typical_rows * (steps - 1)))

        self._alone, self._together = shape(1, _STEPS_ALONE), shape(_LANES, _STEPS_TOGETHER)
        self._starters = ThreadPoolExecutor(min(core_count(), _MOST_STARTERS), "nasr-guide")
        self.calls = 0
        """How often the jitted function has been called."""

    def warm_up(self) -> None:
        """Compile every shape."""
        for shape in (self._alone, self._together):
            self._send(shape, [])

    def run_one(self, task: Task[_Result]) -> _Result:
        """Run a task to its end."""
        (job,) = _start([task])
        while job.request is not None:
            self._receive([job], *self._send(self._alone, [job]))
        result: _Result = job.result
        return result

    def run(self, tasks: Iterable[Task[_Result]]) -> Iterator[_Result]:
        """Run tasks in batches, and yield their results in order.

        Three things overlap: other threads start tasks, which is where the guide does its work; XLA scores
        one batch; and this thread runs A* on the batch before.
        """
        started = self._started(iter(tasks))
        unreported: deque[_Job[_Result]] = deque()
        waiting: list[_Job[_Result]] = []
        sent = None
        while True:
            while len(waiting) < _LANES and (job := next(started, None)):
                unreported.append(job)
                waiting += [job] * (job.request is not None)
            # Once no new task comes, the rest are gathered in one batch and not spread thinly over two.
            earlier, sent = sent, None
            if waiting and (len(waiting) >= _LANES or earlier is None):
                shape = self._together if len(waiting) >= _FEWEST_TOGETHER else self._alone
                jobs, waiting = waiting[: shape.lanes], waiting[shape.lanes :]
                sent = (jobs, *self._send(shape, jobs))
            if earlier is not None:
                self._receive(*earlier)
                waiting += [job for job in earlier[0] if job.request is not None]
            while unreported and unreported[0].request is None:
                yield unreported.popleft().result
            if not unreported and (earlier, sent) == (None, None):
                return

    def _started(self, tasks: Iterator[Task[_Result]]) -> Iterator[_Job[_Result]]:
        pending: deque[Future[list[_Job[_Result]]]] = deque()
        while True:
            while len(pending) < _CHUNKS_AHEAD and (some := list(islice(tasks, _STARTED_AT_ONCE))):
                pending.append(self._starters.submit(_start, some))
            if not pending:
                return
            yield from pending.popleft().result()

    def _send(self, shape: Shape, jobs: list[_Job[_Result]]) -> tuple[Call, Scored]:
        call = Call(self._graph, empty_lanes(self._model, shape), [job.request for job in jobs])
        self.calls += 1
        return call, score(self._model, self._params, self._city, call.lanes)

    def _receive(self, jobs: list[_Job[_Result]], call: Call, scored: Scored) -> None:
        for job, block in zip(jobs, call.blocks(scored, self._settings), strict=True):
            job.resume(block)
