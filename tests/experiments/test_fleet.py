import json
import sys

from experiments import fleet


def test_figures_reach_the_docs_only_when_they_are_published(trained_run, tmp_path, monkeypatch, capsys):
    page, figures = tmp_path / "docs/results.md", tmp_path / "figures.json"
    page.parent.mkdir()
    page.write_text(empty := "<!-- begin times --><!-- end times -->")
    monkeypatch.setattr(fleet, "_ROOT", tmp_path)
    monkeypatch.setattr(fleet, "_RESULTS", figures)
    monkeypatch.setattr(sys, "argv", ["fleet", str(trained_run), "Town", "times"])
    fleet.main()
    table = capsys.readouterr().out
    assert "| Town (simulated) |" in table
    assert (page.read_text(), figures.exists()) == (empty, False)
    sys.argv.append("--publish")
    fleet.main()
    assert table in page.read_text()
    assert list(json.loads(figures.read_text())["times"]) == ["Town (simulated)"]
