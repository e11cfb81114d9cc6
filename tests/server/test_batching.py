import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed

from nasr_jax.server.batching import Queue
from tests.server.serving import path_of, serve


def gather(route_many, count):
    async def ask():
        batcher = Queue("routes", 256)
        asked = (batcher.batched(route_many, {"source": number}) for number in range(count))
        return await asyncio.gather(*asked, return_exceptions=True), batcher.load

    return asyncio.run(ask())


def test_waiting_requests_share_a_batch_and_each_gets_its_own_answer():
    sizes = []

    def route_many(queries):
        sizes.append(len(queries))
        return [query["source"] for query in queries]

    assert gather(route_many, 70) == (list(range(70)), 0)
    assert sizes == [64, 6]


def test_a_crash_fails_only_the_request_that_caused_it():
    (crashed, *others), load = gather(lambda queries: [6 // query["source"] for query in queries], 4)
    assert isinstance(crashed, ZeroDivisionError)
    assert (others, load) == ([6, 3, 2], 0)


def test_overload_is_refused_while_the_search_is_still_busy(router, ends, monkeypatch):
    release, route_many = threading.Event(), router.route_many
    with serve(router, max_load=2) as client, ThreadPoolExecutor(5) as pool:
        monkeypatch.setattr(router, "route_many", lambda queries: release.wait(60) and route_many(queries))
        replies = as_completed(pool.submit(client.get, path_of(ends)) for _ in range(5))
        try:
            refused = [next(replies).result() for _ in range(3)]
            assert client.get("/health").json()["load"] == 2
        finally:
            release.set()
        assert [(reply.status_code, reply.headers["Retry-After"]) for reply in refused] == [(503, "1")] * 3
        assert [reply.result().status_code for reply in replies] == [200, 200]
