"""Runs searches side by side, and answers their requests for costs in batches."""

import gc
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

import jax

from nasr_jax.compiled import core_count
from nasr_jax.guide.guide import most_rows_per_step
from nasr_jax.model.inputs import City, Params
from nasr_jax.model.nasr import Nasr
from nasr_jax.roads.turns import TurnGraph
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.blocks import Block, Call, Request
from nasr_jax.search.scorer import Scorer, Shape

_LANES = 32
# A call's fixed cost is that of sixty steps, so a lone query is given room for its whole route.
_STEPS_SHORT, _STEPS_ALONE, _STEPS_TOGETHER = 48, 112, 16
# A nearly empty batch costs more than its few requests do one by one.
_FEWEST_TOGETHER = 6
_STARTED_AT_ONCE, _CHUNKS_AHEAD, _MOST_STARTERS = 8, 32, 3


class Task:
    """Work that needs the model. Once started, it is done when it has no `request`."""

    request: Request | None = None

    def start(self) -> None:
        """Make the first request. This may run on another thread."""

    def receive(self, block: Block) -> None:
        """Take the answer to `request`, and make the next."""


_Task = TypeVar("_Task", bound=Task)


class _Sent(NamedTuple):
    tasks: list[Task]
    call: Call
    scorer: Scorer
    result: jax.Array


class _FewCollections:
    """Searches make no cycles, yet their many labels would set off collections of the whole heap.

    The collector is off for as long as any thread is inside, and is then left as it was found.
    """

    _lock, _inside, _was_on = threading.Lock(), 0, False

    def __enter__(self) -> None:
        with self._lock:
            self._was_on, self._inside = self._was_on if self._inside else gc.isenabled(), self._inside + 1
            gc.disable()

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._was_on and not self._inside:
                gc.enable()


FEW_COLLECTIONS = _FewCollections()


class Engine:
    """The model on its device. Threads may share one."""

    def __init__(
        self, model: Nasr, params: Params, city: City, graph: TurnGraph, settings: SearchSettings
    ) -> None:
        self._graph, self._settings = graph, settings
        params, city = jax.device_put((params, city))
        looks_ahead = settings.look_ahead and model.observable.guided
        typical_rows = 1.2 * len(graph.turn_to) / len(graph.edge_to)

        def scorer(lanes: int, steps: int) -> Scorer:
            steps = steps if looks_ahead else 1
            shape = Shape(lanes, steps, 1 + most_rows_per_step(graph) + round(typical_rows * (steps - 1)))
            return Scorer(model, params, city, shape, estimates=settings.heuristic_weight > 0)

        self._alone, self._together = scorer(1, _STEPS_ALONE), scorer(_LANES, _STEPS_TOGETHER)
        self._short = scorer(1, _STEPS_SHORT)
        self._starters = ThreadPoolExecutor(min(core_count(), _MOST_STARTERS), "nasr-guide")
        self.knows_road_ends = model.feature_count > 0
        self.calls = 0
        """How often the jitted function has been called."""

    def warm_up(self) -> None:
        """Compile every shape."""
        for scorer in (self._short, self._alone, self._together):
            scorer.send(scorer.empty()[0])

    def run_one(self, task: _Task) -> _Task:
        """Run a task to its end."""
        task.start()
        while task.request:
            self._receive(self._send(self._alone, [task]))
        return task

    def run(self, tasks: Iterable[_Task]) -> Iterator[_Task]:
        """Run tasks in batches, and yield them in order as they end.

        Three things overlap: other threads start tasks, which is where the guide does its work; XLA scores
        one batch; and this thread runs A* on the batch before.
        """
        started = self._started(iter(tasks))
        unreported: deque[_Task] = deque()
        waiting: list[Task] = []
        sent = None
        while True:
            while len(waiting) < _LANES and (task := next(started, None)):
                unreported.append(task)
                if task.request:
                    waiting.append(task)
                elif len(unreported) == 1:
                    yield unreported.pop()
            # Once no new task comes, the rest are gathered in one batch and not spread thinly over two.
            earlier, sent = sent, None
            if waiting and (len(waiting) >= _LANES or earlier is None):
                scorer = self._together if len(waiting) >= _FEWEST_TOGETHER else self._alone
                lanes = scorer.shape.lanes
                sent, waiting = self._send(scorer, waiting[:lanes]), waiting[lanes:]
            if earlier:
                self._receive(earlier)
                waiting += [task for task in earlier.tasks if task.request]
            while unreported and not unreported[0].request:
                yield unreported.popleft()
            if not (unreported or earlier or sent):
                return

    def _started(self, tasks: Iterator[_Task]) -> Iterator[_Task]:
        pending: deque[Future[list[_Task]]] = deque()
        while True:
            while len(pending) < _CHUNKS_AHEAD and (some := list(islice(tasks, _STARTED_AT_ONCE))):
                pending.append(self._starters.submit(_start, some))
            if not pending:
                return
            yield from pending.popleft().result()

    def _send(self, scorer: Scorer, tasks: list[Task]) -> _Sent:
        packed, lanes = scorer.empty()
        call = Call(self._graph, lanes, [task.request for task in tasks if task.request], self._settings)
        if scorer.shape.steps == _STEPS_ALONE and call.fits(self._short.shape):
            scorer, packed = self._short, self._short.repacked(lanes)
        self.calls += 1
        return _Sent(tasks, call, scorer, scorer.send(packed))

    def _receive(self, sent: _Sent) -> None:
        for task, block in zip(sent.tasks, sent.call.blocks(sent.scorer.receive(sent.result)), strict=True):
            task.receive(block)


def _start(tasks: list[_Task]) -> list[_Task]:
    for task in tasks:
        task.start()
    return tasks
