import numpy as np

from nasr_jax.runs import compilation

TRACED = []


def scaled(factor, values):
    TRACED.append(factor)
    return factor * values["x"]


def test_a_trace_is_kept_for_the_next_process_and_made_anew_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("NASR_CACHE", str(tmp_path))
    values = np.arange(3, dtype=np.float32)

    def in_a_new_process(factor):
        compilation._compiled.cache_clear()
        return compilation.kept_compiled(scaled, factor, {"x": values})(values).tolist()

    assert in_a_new_process(2) == in_a_new_process(2) == [0, 2, 4]
    assert TRACED == [2]
    (trace,) = tmp_path.rglob("*.trace")
    trace.write_bytes(trace.read_bytes()[:100])
    assert (in_a_new_process(2), in_a_new_process(3)) == ([0, 2, 4], [0, 3, 6])
    assert TRACED == [2, 2, 3]
