import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments import tables
from experiments.__main__ import choose_units, main
from experiments.code import code_digest
from experiments.pages import fill_page
from experiments.plan import COMPARISONS, PICTURES, UNITS, VARIANTS, standard_units
from experiments.study import Study, StudySettings, shuffle_users
from experiments.summary import read_summaries, update_summary
from nasr_jax import train
from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.errors import InputError
from nasr_jax.files.atomic import write_text
from nasr_jax.runs.settings import preset_settings
from tests.training.small import SET_SMALL


def town(seed=0):
    return simulate(CitySettings(seed=seed, nodes=150, drivers=3, trips=200)).dataset


def test_every_variant_is_a_valid_setting_of_the_one_model():
    for name, variant in VARIANTS.items():
        settings = preset_settings(variant.preset, {**variant.training, **variant.search})
        assert (settings != preset_settings(variant.preset)) == bool(variant.training or variant.search), name
    assert {unit for pair in COMPARISONS for unit in pair} == {unit.split("@")[0] for unit in UNITS}


def test_a_result_is_kept_until_its_data_or_settings_change_or_its_file_is_damaged(tmp_path):
    settings = StudySettings(out=tmp_path, per_class=5)
    Study("town", town(), settings).do("fastest")
    assert Study("town", town(), settings).result("fastest").details["options"]
    assert Study("town", town(seed=1), settings).result("fastest") is None
    assert Study("town", town(), replace(settings, per_class=6)).result("fastest") is None
    wider = Study("town", town(), replace(settings, overrides={"width": 99}))
    assert wider.result("fastest")
    assert wider.key("paper+ED") != Study("town", town(), settings).key("paper+ED")
    (path,) = tmp_path.glob("town/scores/*")
    path.write_bytes(path.read_bytes()[:50])
    assert Study("town", town(), settings).result("fastest") is None


def test_a_summary_keeps_figures_from_elsewhere_only_while_they_are_current(tmp_path):
    def summarise(out, unit, dataset):
        study = Study("town", dataset, StudySettings(out=tmp_path / out, per_class=5))
        study.do(unit)
        update_summary(study, tmp_path)
        return list(read_summaries(tmp_path)["town"]["units"])

    assert summarise("there", "shortest", town()) == ["shortest"]
    assert summarise("here", "fastest", town()) == ["shortest", "fastest"]
    assert summarise("here", "fastest", town(seed=1)) == ["fastest"]


def test_a_second_command_skips_finished_work_and_the_page_shows_what_is_missing(tmp_path, capsys):
    command = ["--quick", "--out", str(tmp_path), "--only", "shortest"]
    assert main(command) == 0
    (stored,) = tmp_path.glob("quick/demo/scores/*")
    written_at = stored.stat().st_mtime_ns
    assert main([*command, "demo/turn*"]) == 0
    assert stored.stat().st_mtime_ns == written_at
    units = json.loads((tmp_path / "quick/summaries/demo.json").read_text())["units"]
    row = f"| Simulated city | {units['shortest']['mean_f1']:.3f} | {units['turn-counts']['mean_f1']:.3f} "
    assert (
        row + "(Turn counts; 2 of 11 run) | not run | not run |"
        in (tmp_path / "quick/results.md").read_text()
    )
    capsys.readouterr()
    assert main([*command, "rick", "--list"]) == 0
    assert capsys.readouterr().out == "demo/shortest\tdone\ndemo/rick\tto do\n"


def test_figures_of_a_users_own_data_reach_the_docs_only_when_asked(tmp_path, monkeypatch):
    root, page = tmp_path / "project", "<!-- begin headline --><!-- end headline -->"
    pages = [root / name for name in ("README.md", "docs/results.md", "docs/result-tables.md")]
    for path in pages:
        write_text(path, page)
    monkeypatch.setattr("experiments.__main__._ROOT", root)
    monkeypatch.chdir(tmp_path)
    stored_run = Path(__file__).parents[1] / "stored/run-3"
    command = ["--data", f"secret={stored_run}", "--only", "secret/shortest", "--per-class", "5"]
    for more in ([], ["--pages"]):
        assert main([*command, *more]) == 0
        assert {path: path.read_bytes() for path in root.rglob("*.*")} == dict.fromkeys(pages, page.encode())
    assert "secret" in (tmp_path / "results/results.md").read_text()
    assert main([*command, "--publish"]) == 0
    assert ["secret" in path.read_text() for path in pages] == [False, True, True]
    assert (root / "experiments/results/secret.json").exists()


def test_every_kind_of_unit_reaches_the_page(trained_run, examples, tmp_path, capsys):
    shutil.copytree(examples, tmp_path / "quick/demo/runs" / code_digest(train.__module__) / "cache")
    given = ["--data", f"demo={trained_run / 'dataset'}", "--reuse", str(trained_run), *SET_SMALL]
    # The neural baselines reach the harness through one class, so the quickest stands for all.
    units = [unit for unit in standard_units("demo", quick=True) if unit not in ("strnn", "deepmove")]
    assert main(["--quick", "--out", str(tmp_path), "--effort", "0.1", *given, "--only", *units]) == 0
    assert f"Using the run {trained_run}" in capsys.readouterr().err

    figures = read_summaries(tmp_path / "quick/summaries")["demo"]["units"]
    assert set(figures) == set(units) - {PICTURES}
    page = (tmp_path / "quick/results.md").read_text()
    for unit in set(figures) - {"h-zero"}:
        assert f"{figures[unit]['mean_f1']:.3f}" in page, unit
    for picture in ("accuracy", "ablations", "search-space", "association"):
        assert f"(images/{picture}.png)" in page
        assert (tmp_path / f"quick/images/{picture}.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_run_that_is_named_is_reused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs/old").mkdir(parents=True)
    (tmp_path / "runs/old/run.json").write_text('{"format": "nasr-jax run", "version": 1}')
    command = ["--quick", "--list", "--only", "shortest"]
    assert main(command) == 0
    assert main([*command, "--reuse", "runs/old"]) == 2


def test_the_codes_digest_follows_imports_and_ignores_comments(tmp_path):
    def digest(name, **changed):
        files = {"top": "from nasr_jax.used import SIZE", "used": "SIZE = 1", "unused": "SIZE = 1"} | changed
        (tmp_path / name / "nasr_jax").mkdir(parents=True)
        for module, text in files.items():
            (tmp_path / name / f"nasr_jax/{module}.py").write_text(f'"""The {name} one."""\n{text}')
        return code_digest("nasr_jax.top", root=tmp_path / name)

    assert digest("first") == digest("same", used="SIZE  = 1  # metres", unused="SIZE = 2")
    assert digest("changed", used="SIZE = 2") != digest("again")


def test_a_result_is_done_again_when_the_code_changes(tmp_path, monkeypatch):
    study = Study("town", town(), StudySettings(out=tmp_path, per_class=5))
    study.do("shortest")
    key = study.key("paper")
    monkeypatch.setattr("experiments.study.code_digest", lambda *modules: "other")
    assert study.result("shortest") is None
    assert study.key("paper") != key


def test_patterns_choose_units_and_a_typo_is_refused():
    names = ["demo", "beijing_taxi"]
    assert choose_units(names, ["mpr", "bei*/paper+*GAT"], quick=False) == {
        "demo": ["mpr"],
        "beijing_taxi": ["mpr", "paper+o-GAT"],
    }
    assert choose_units(names, ["demo/paper+NA*"], quick=False, seeds=2) == {
        "demo": ["paper+NA", "paper+NA@1"]
    }
    with pytest.raises(InputError, match="porto_taxi/mpr matches nothing"):
        choose_units(names, ["porto_taxi/mpr"], quick=False)


def test_shuffling_leaves_nobody_with_their_own_queries():
    user = np.array([3, 3, 7, 9, 9, 9, 12], np.int32)
    for seed in range(10):
        shuffled = shuffle_users(user, seed)
        assert (shuffled != user).all()
        assert set(shuffled) == set(user)


@pytest.mark.parametrize(
    ("by_seed", "p_value", "verdict"),
    [
        ([0.01, 0.03], 0.01, "**holds**"),
        ([-0.01, -0.03], 0.01, "**does not hold**"),
        ([-0.01, 0.05], 0.01, "within noise"),
        ([0.01, 0.03], 0.3, "within noise"),
    ],
)
def test_a_claim_holds_only_if_it_is_significant_and_every_seed_agrees(by_seed, p_value, verdict):
    test = {"difference": np.mean(by_seed), "p_value": p_value, "by_seed": by_seed}
    summary = {"units": {"paper+NA": {}}, "tests": {"paper+IA - paper+NA": test}}
    text = tables.claims({"beijing_taxi": summary})
    assert f"(IA over NA) | {verdict}: {np.mean(by_seed):+.3f} (p = {p_value:.3f}) |" in text
    assert "(BA over IA) | not run |" in text


def test_an_ablations_row_is_the_mean_of_its_seeds():
    units = {
        unit: {
            "mean_f1": f1,
            "mean_f1_interval": [f1 - 0.1, f1 + 0.1],
            "expansions": 100 * f1,
            "budget_spent_share": 0,
        }
        for unit, f1 in (("paper+NA", 0.5), ("paper+NA@2", 0.6))
    }
    text = tables.ablations({"demo": {"units": units, "tests": {}}})
    assert "| Attention | NA | 0.550 (0.450–0.650) | 55.0 | 0.0% | 2 |" in text


def test_the_likeliest_route_is_a_contribution_and_starts_no_ablation():
    units = {"default": 0.7, "guide-alone": 0.69, "likeliest": 0.68}
    summary = {
        "units": {unit: {"mean_f1": f1} for unit, f1 in units.items()},
        "tests": {"default - likeliest": {"difference": 0.02, "p_value": 0.01}},
    }
    row = "| Porto taxi | 0.700 | 0.690 | not run | 0.680 | +0.020 (p = 0.010) |"
    assert row in tables.contributions({"porto_taxi": summary})
    assert tables.ablations({"porto_taxi": summary}) == "Not run."


def test_only_the_marked_parts_of_a_page_change(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- begin x -->\nold\n<!-- end x -->\nb <!-- begin y -->kept<!-- end y -->")
    fill_page(page, {"x": r"new \1"})
    assert (
        page.read_text()
        == "a\n<!-- begin x -->\nnew \\1\n<!-- end x -->\nb <!-- begin y -->kept<!-- end y -->"
    )
