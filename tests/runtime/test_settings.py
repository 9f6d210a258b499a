import re

import pytest

from coopnav.errors import CoopnavError
from coopnav.runtime.settings import Settings, load_settings
from tests.support.outside import ROOT


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("PARTITIONS", "many", "COOPNAV_PARTITIONS is not valid"),
        ("REDIS_URL", "localhost:6379", "COOPNAV_REDIS_URL is not valid"),
        ("ADMIN_TOKEN", "short", "COOPNAV_ADMIN_TOKEN is not valid"),
        ("TLS_CERT", __file__, "needs both"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, value, words):
    monkeypatch.setenv(f"COOPNAV_{name}", value)
    with pytest.raises(CoopnavError, match=words):
        load_settings()


def test_a_flag_overrides_the_environment_and_reaches_a_child(monkeypatch):
    monkeypatch.setenv("COOPNAV_PORT", "1")
    monkeypatch.setenv("COOPNAV_ADMIN_TOKEN", "x" * 20)
    variables = load_settings(port=2, host=None).environment()
    assert (variables["COOPNAV_PORT"], variables["COOPNAV_ADMIN_TOKEN"]) == ("2", "x" * 20)
    with pytest.raises(CoopnavError, match="--port is not valid"):
        load_settings(port=70_000)


def test_every_setting_is_in_the_manual():
    described = set(
        re.findall(r"(?:`?COOPNAV_|`)([A-Z_0-9]+)", "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md")))
    )
    assert {name.upper() for name in Settings.model_fields} - described == set()
