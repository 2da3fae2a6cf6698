import zipfile

import pytest

from domain.config import Workspace
from domain.errors import InputError
from tests.workspaces import exported_text, flexbid, ingested
from warehouse.backup import MANIFEST, back_up, restore
from warehouse.exports import QUERIES


def test_a_restored_workspace_equals_the_original(replayed, tmp_path):
    (replayed.out / "bids" / "x").mkdir(parents=True)
    (replayed.out / "bids" / "x" / "x.csv").write_text("sent")
    made = flexbid("-w", replayed.folder, "backup")
    assert flexbid("restore", made.stdout.strip(), tmp_path / "copy").returncode == 0
    copy = Workspace.open(tmp_path / "copy")
    assert all(exported_text(copy, name) == exported_text(replayed, name) for name in QUERIES)
    assert (copy.config, (copy.out / "bids" / "x" / "x.csv").read_text()) == (
        replayed.config,
        "sent",
    )


def test_nothing_is_overwritten(empty, tmp_path):
    back_up(empty, file := tmp_path / "a.zip")
    with pytest.raises(InputError, match="exists already"):
        back_up(empty, file)
    with pytest.raises(InputError, match="is not empty"):
        restore(file, empty.folder)


def test_a_bad_backup_is_refused_and_leaves_nothing(empty, tmp_path):
    ingested(empty, "time,day_ahead_eur_mwh\n2016-01-12T00:00Z,50\n")
    back_up(empty, good := tmp_path / "good.zip")
    data, bad = good.read_bytes(), tmp_path / "bad.zip"
    middle = len(data) // 2

    def refused(cause):
        with pytest.raises(InputError, match=cause):
            restore(bad, tmp_path / "new")
        assert {path.name for path in tmp_path.iterdir()} == {"workspace", "good.zip", "bad.zip"}

    for damaged in (data[:middle], data[:middle] + b"0123" + data[middle + 4 :]):
        bad.write_bytes(damaged)
        refused("damaged")
    for members, cause in (
        ({"a.csv": ""}, "not made by"),
        ({MANIFEST: '{"format": 2}'}, "newer release"),
        ({MANIFEST: '{"format": 1}', "../out": ""}, "outside the workspace"),
    ):
        with zipfile.ZipFile(bad, "w") as archive:
            for name, text in members.items():
                archive.writestr(name, text)
        refused(cause)
