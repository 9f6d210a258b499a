import sqlite3

import pytest

from coopnav.errors import CoopnavError
from coopnav.servers.agent.spool import Spool


def test_what_is_not_acknowledged_is_there_after_a_restart(tmp_path):
    spool = Spool(tmp_path / "spool")
    for data in (b"a", b"bb", b"ccc"):
        spool.put(data, lasting=False)
    spool.remove_through(spool.after(0, 1)[0][0])
    spool.close()
    spool = Spool(tmp_path / "spool")
    assert ([data for _, data in spool.after(0, 9)], spool.count, spool.bytes) == ([b"bb", b"ccc"], 2, 5)
    spool.remove_through(3)
    spool.close()
    assert not list(tmp_path.iterdir())


def test_shedding_takes_the_oldest_measurements_and_no_ephemeris():
    spool = Spool()
    for data in (b"ephemeris", b"1", b"2", b"3"):
        spool.put(data, lasting=data == b"ephemeris")
    assert spool.shed(2) == 2
    assert [data for _, data in spool.after(0, 9)] == [b"ephemeris", b"3"]


def test_two_agents_cannot_share_a_spool(tmp_path):
    first = Spool(tmp_path / "spool")
    with pytest.raises(CoopnavError, match="another agent"):
        Spool(tmp_path / "spool")
    first.close()


def test_a_damaged_or_later_spool_is_left_alone(tmp_path):
    (tmp_path / "damaged").write_bytes(b"no database" * 100)
    with pytest.raises(CoopnavError, match="move it away"):
        Spool(tmp_path / "damaged")
    sqlite3.connect(tmp_path / "later").execute("PRAGMA user_version = 2").connection.close()
    with pytest.raises(CoopnavError, match="a later coopnav"):
        Spool(tmp_path / "later")
