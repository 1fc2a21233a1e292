"""`cdnas plan`, and the way of its plans into the settings."""

import csv
import json
from pathlib import Path

import pytest

from cdnas.demo.crowd import simulate_votes
from cdnas.demo.folder import write_inputs
from cdnas.demo.island import draw_photos
from cdnas.settings import SettingsError, given_settings, load_settings
from tests.synthetic import stream

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
POOL_VOTES, GOLD, HISTORY = (EXAMPLES / f"made-up-{name}.csv" for name in ("pool-votes", "gold", "history"))
ROUNDS = [part for number in (1, 2) for part in ("--answers", EXAMPLES / f"made-up-round-{number}.csv")]
PRICES = ["--price", "volunteers=0.02", "--price", "paid=0,08", "--price", "engineers=0.4"]
ROSTER = {"kind": "workers", "version": 1, "workers": {"ana": {"accuracy": 0.9, "answers": 30}}}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed_settings(finished):
    assert finished.code == 0, finished.err
    Path("printed.toml").write_text(finished.out[finished.out.index("[crowd]") :])
    return load_settings("printed.toml").crowd


def write_table(name, rows):
    with Path(name).open("w", newline="") as file:
        csv.writer(file).writerows(rows)


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_budget_from_tables_prints_plots_and_steers_fuse(cli):
    made = stream(60, networks=(0.7,))
    write_table("votes.csv", [["task", "worker", "label"], *([v.task, v.worker, v.label] for v in made.votes)])
    write_table("truth.csv", [["task", "label"], *([task, label.upper()] for task, label in made.truth.items())])
    write_table("net.csv", [["task", "none", "mild", "severe"], *([p.id, *p.probabilities[0]] for p in made.photos)])
    planned = cli("plan", "budget", "votes.csv", "--truth", "truth.csv", "--scores", "net.csv", "--price", "0.05")
    assert printed_settings(planned).budget_plan.votes_per_photo == pytest.approx(3.5, abs=0.1)
    assert "21.00" in next(line for line in planned.out.splitlines() if line.startswith("7 each"))
    assert Path("cdnas-plans/budget.png").read_bytes().startswith(b"\x89PNG")

    cli("fuse", "votes.csv", "--scores", "net.csv", "--config", "printed.toml", "--status", "status.json")
    crowd = json.loads(Path("status.json").read_text())["crowd"]
    assert crowd["queries"] == 60
    assert crowd["cost"] == pytest.approx(0.05 * crowd["votes_received"])
    assert 3 * 60 < crowd["votes_received"] <= 4 * 60


def test_budget_from_photos_steers_assess_whose_workers_become_history(cli):
    photos = list(draw_photos(Path("photos"), 20))
    write_inputs(Path(), photos, simulate_votes(photos))
    planned = cli("plan", "budget", "votes.csv", "--truth", "manifest.csv", "--photos", "manifest.csv")
    assert printed_settings(planned).budget_plan
    assessed = cli("assess", "manifest.csv", "--votes", "votes.csv", "--config", "printed.toml", "--status", "s.jsonl")
    assert {json.loads(line)["votes"] for line in assessed.out.splitlines()} - {0} <= {1, 3, 5, 7}
    assert cli("plan", "history", "s.jsonl", "--out", "history.csv").code == 0
    spent = json.loads(Path("s.jsonl").read_text())["crowd"]["votes_received"]
    assert sum(int(row["count"]) for row in rows_of("history.csv")) == spent > 40
    assert "Round 1 of" in cli("plan", "workers", GOLD, "--keep", 5, "--history", "history.csv").out


def test_paths_keeps_to_the_budget(cli):
    crowd = printed_settings(cli("plan", "paths", POOL_VOTES, *PRICES, "--budget", 0.3))
    plan = crowd.path_plan
    assert sum(plan.pools[pool].price for pool in plan.order) == pytest.approx(0.3)
    assert (set(plan.order), crowd.workers_per_image) == ({"volunteers", "paid"}, len(plan.order))


def test_workers_round_by_round(cli):
    command = ["plan", "workers", GOLD, "--keep", 2, "--history", HISTORY]
    for given, expected in ((0, ("1", 8, 40)), (2, ("2", 4, 40))):
        assert cli(*command, *ROUNDS[:given]).code == 0
        rows = rows_of("cdnas-plans/next-questions.csv")
        assert (rows[0]["round"], len({row["worker"] for row in rows}), len(rows)) == expected
    assert len(printed_settings(cli(*command, *ROUNDS)).roster.workers) == 2
    assert rows_of("cdnas-plans/next-questions.csv") == []


def test_history_takes_the_newest_status_in_either_layout(cli):
    write_table("votes.csv", [["task", "worker", "label"], [1, "=ana", "a"], [1, "bo", "a"], [2, "bo", "b"]])
    cli("fuse", "votes.csv", "--status", "flood.jsonl")
    status = json.loads(Path("flood.jsonl").read_text())
    Path("fire.json").write_text(json.dumps(status | {"event": "fire"}, indent=2))
    Path("flood.jsonl").write_text(f"{json.dumps(status)}\n{json.dumps(status | {'revision': 0, 'workers': []})}\n")
    cli("plan", "history", "flood.jsonl", "fire.json", "--out", "history.csv")
    found = [(row["worker"], row["domain"], row["count"]) for row in rows_of("history.csv")]
    assert found == [("bo", "flood", "2"), ("'=ana", "flood", "1"), ("bo", "fire", "2"), ("'=ana", "fire", "1")]


def test_fuse_tells_the_operator_of_the_cap(cli):
    quality = ["--set", "crowd.sampling=quality", "--set", "crowd.quality.max_cost=30"]
    assert "spending cap" in cli("fuse", POOL_VOTES, *quality).err


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["paths", POOL_VOTES, "--budget", 1, *PRICES[:4]], "'engineers' has no price"),
        (["paths", POOL_VOTES, "--budget", 1, "--price", "paid=nan"], "POOL=PRICE"),
        (["paths", POOL_VOTES, "--budget", 1, "--price", "payed=1"], "the pools are"),
        (["paths", POOL_VOTES, "--budget", 0.01, *PRICES], "buys no vote"),
        (["paths", GOLD, "--budget", 1], "has no pool"),
        (["budget", POOL_VOTES, "--truth", GOLD], "name tasks alike"),
        (["workers", GOLD, "--keep", 2], "nobody to train"),
        (["workers", GOLD, "--keep", 2, "--history", HISTORY, "--budget", 900], "gold questions, and there are 15"),
        (["workers", GOLD, "--keep", 2, "--history", HISTORY, "--absent", "who"], "not a candidate"),
        (["workers", GOLD, "--keep", 2, "--answers", POOL_VOTES], "worker column"),
        (["history", GOLD], "not an event's status"),
    ],
)
def test_bad_input_is_named(cli, arguments, complaint):
    finished = cli("plan", *arguments)
    assert finished.code == 1
    assert complaint in finished.err


def test_a_plan_is_read_beside_its_config_and_carried_by_value():
    Path("site").mkdir()
    Path("site/roster.json").write_text(json.dumps(ROSTER), encoding="utf-8-sig")
    Path("site/cdnas.toml").write_text('[crowd]\nroster = "roster.json"\npath_plan = ""')
    ways = [
        given_settings("site/cdnas.toml"),
        given_settings(overrides=["crowd.roster=site/roster.json"]),
        given_settings(environment={"CDNAS_CROWD__ROSTER": "site/roster.json"}),
    ]
    assert [given["crowd.roster"]["workers"] for given in ways] == [ROSTER["workers"]] * 3
    Path("site/roster.json").unlink()
    assert load_settings("site/cdnas.toml", ["crowd.roster="]).crowd.roster is None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (json.dumps(ROSTER | {"version": 2, "new": 1}), "upgrade cdnas"),
        (json.dumps(ROSTER | {"kind": "paths"}), "cdnas plan workers"),
        (json.dumps(ROSTER | {"workers": {}}), "plan.json: workers"),
        ("worker,accuracy", "cannot read plan.json as a plan"),
        (None, "cannot read plan.json"),
    ],
)
def test_an_unusable_plan_is_refused(text, complaint):
    if text:
        Path("plan.json").write_text(text)
    with pytest.raises(SettingsError, match=f"crowd.roster: .*{complaint}"):
        load_settings(overrides=["crowd.roster=plan.json"])
