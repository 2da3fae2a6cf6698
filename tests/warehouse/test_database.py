import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from domain.errors import FlexbidError, InputError
from domain.timegrid import HOUR
from tests.workspaces import exported, exported_text, ingested
from warehouse import connections, database
from warehouse.database import reading, scalar, writing
from warehouse.inputs import facts

PRICES = "time,day_ahead_eur_mwh\n2016-01-12T00:00Z,50\n"


def upgrade(monkeypatch, script):
    scripts = (*database.migrations(), script)
    monkeypatch.setattr(database, "migrations", lambda: scripts)


def test_an_older_file_is_migrated_on_opening_and_keeps_its_data(empty, monkeypatch):
    ingested(empty, PRICES)
    before = exported_text(empty, "market")
    upgrade(monkeypatch, "ALTER TABLE series ADD COLUMN remark VARCHAR DEFAULT 'old'")
    with reading(empty.database) as connection:
        assert scalar(connection, "SELECT remark FROM series") == "old"
    assert exported_text(empty, "market") == before


def test_a_migration_that_fails_leaves_the_file_as_it_was(empty, monkeypatch):
    ingested(empty, PRICES)
    upgrade(monkeypatch, "DELETE FROM series; SELECT error('power cut')")
    with pytest.raises(Exception, match="power cut"):
        exported_text(empty, "market")
    monkeypatch.undo()
    assert ",50.0" in exported_text(empty, "market")


def test_a_file_from_a_newer_release_is_refused_and_left_alone(empty):
    with writing(empty.database) as connection:
        connection.execute("INSERT INTO schema_versions VALUES (99)")
    before = empty.database.read_bytes()
    with pytest.raises(InputError, match=r"schema version 99.*Upgrade flexbid"):
        ingested(empty, PRICES)
    assert empty.database.read_bytes() == before


def test_a_damaged_file_is_named(empty):
    empty.database.write_text("not a database")
    with pytest.raises(InputError, match=r"flexbid\.duckdb cannot be opened"):
        exported_text(empty, "market")


def test_a_reader_waits_for_a_writer_in_another_process(empty):
    ingested(empty, PRICES)
    script = """if True:
        import pathlib, sys
        from warehouse.database import writing
        with writing(pathlib.Path(sys.argv[1])) as connection:
            connection.execute("UPDATE series SET value = 77")
            print(flush=True)
            sys.stdin.read()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, empty.database], **pipes) as writer:
        writer.stdout.readline()
        threading.Timer(0.5, writer.stdin.close).start()
        assert ",77.0" in exported_text(empty, "market")


def test_a_writer_that_a_reader_keeps_out_says_so(empty, monkeypatch):
    monkeypatch.setattr(connections, "LOCK_WAIT_S", 0.1)
    script = "import duckdb, sys; held = duckdb.connect(sys.argv[1], True); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script, empty.database], **pipes) as reader:
        reader.stdout.readline()
        cause = f"even a read-only connection.*PID {reader.pid}"
        with pytest.raises(FlexbidError, match=cause), writing(empty.database):
            pass
        reader.communicate(b"\n")


def test_threads_that_write_at_once_take_turns(empty):
    def add(number):
        with writing(empty.database) as connection:
            rows = pd.DataFrame({"name": "temperature_c", "minutes": 60, "value": number}, [0])
            time = pd.Timestamp("2016-01-12", tz="UTC") + number * HOUR
            facts.add(connection, "series", rows.assign(time=time, known_at=time), "a", "as stated")

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add, range(12)))
    assert list(exported(empty, "market")["temperature_c"]) == list(range(12))


def test_results_from_before_reserve_open_whole(empty, monkeypatch):
    empty.database.unlink()
    with monkeypatch.context() as patch:
        first = database.migrations()[:1]
        patch.setattr(database, "migrations", lambda: first)
        with writing(empty.database) as connection:
            connection.execute(
                """INSERT INTO bids VALUES ('energy', '2016-01-12', 'day_ahead',
                       '2016-01-12 00:00:00+00', 60, 1.5, 1.2, 180.3, '2016-01-11 11:00:00+00', 1);
                   INSERT INTO allocations VALUES
                       ('energy', '2016-01-12', 'a', 9, 4, 1, 5, 7, 0, 2, '2016-01-14', 2)"""
            )
    bid, discount = (exported(empty, table).iloc[0] for table in ("bids", "discounts"))
    assert (bid["quantity_mw"], bid["auction"]) == (1.5, "day-ahead")
    assert (discount["discount_eur"], discount["reserve_cost_eur"]) == (2, 0)
