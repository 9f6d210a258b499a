import csv
import gzip
import io
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from importlib import import_module
from xml.etree import ElementTree

import httpx
import numpy as np
import pytest
import redis
import typer

from coopnav.runtime.access import Access, Scope
from coopnav.runtime.job_order import FILE_FIELDS, option_names
from coopnav.runtime.jobs import Jobs
from coopnav.servers.aggregator import uploads
from coopnav.servers.aggregator.app import create_app
from coopnav.servers.worker.attempt import MAX_CRASHES
from coopnav.servers.worker.upkeep import STRAY_AFTER_S
from tests.support.command import coopnav, refusal
from tests.support.jobs import await_job, post_job, result_of, submit
from tests.support.outside import recording
from tests.support.stack import eventually, service, services

ADMIN_TOKEN = "a-token-for-these-tests"
MAX_UPLOAD_BYTES = 5_000_000
MAX_DECOMPRESSED_BYTES = 32 << 20
SMOOTHED = {"filter": "ekf", "smooth": "true"}
ASSISTED = {"format": "c1", "rate": "2.6e6", "time": "2022-01-01T18:00:06Z", "near": "35.27,137.01,100"}


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """A client of an aggregator. `client.worker()` gives a worker for it, and `client.redis` is its Redis."""
    folder = tmp_path_factory.mktemp("jobs")
    limits = {"max_upload_bytes": MAX_UPLOAD_BYTES, "max_decompressed_bytes": MAX_DECOMPRESSED_BYTES, "max_jobs": 2}
    with services(folder, admin_token=ADMIN_TOKEN, **limits) as client:
        client.redis, client.jobs = client.processes["redis"], folder / "jobs"
        client.worker = lambda **more: service("worker", **client.settings | more)
        yield client


@pytest.fixture(autouse=True)
def no_jobs_left(system):
    yield
    for job in system.get("/v1/jobs")["items"]:
        system.http.delete(f"/v1/jobs/{job['id']}")


@pytest.fixture(scope="module")
def drive():
    folder = recording("drives/hk-tst-2021")
    return folder / "20210517.light-urban.tste.ublox.m8t.GC.obs.gz", folder / "hksc137c.nav.gz"


@pytest.fixture(scope="module")
def smoothed(drive):
    return coopnav("solve", *drive, "--filter", "ekf", "--smooth").stdout


def children_of(process):
    listing = subprocess.run(["ps", "-o", "pid=", "--ppid", str(process.popen.pid)], capture_output=True, text=True)
    return [int(pid) for pid in listing.stdout.split()]


@pytest.fixture(scope="module")
def second_of_samples(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples") / "-a.bin"  # it must not be taken for a flag
    with open(recording("signals/gps-l1ca-moving-aichi/iq_1bit.bin"), "rb") as file:
        path.write_bytes(file.read(650_000))
    return path


def navigation_of_samples():
    return recording("signals/gps-l1ca-moving-aichi/brdc0010.22n")


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("name", ["solve", "receive"])
def test_the_form_has_a_field_for_every_option_of_the_command(name):
    app = typer.Typer(add_completion=False)
    app.command()(import_module(f"coopnav.cli.{name}").command)
    flags = {flag for option in typer.main.get_command(app).params for flag in option.opts if flag.startswith("--")}
    outputs = {"--output", "--baselines", "--rinex", "--echoes"}
    fields = {f"--{field.replace('_', '-')}" for field in (*option_names(name), *FILE_FIELDS[name])}
    assert fields == flags - outputs, "runtime/job_order.py lists a job's options"


@pytest.fixture(scope="class")
def worker(system):
    with system.worker() as process:
        yield process


@pytest.mark.usefixtures("worker")
class TestWithAWorker:
    def test_a_job_gives_the_file_of_solve_in_every_format(self, system, drive, smoothed):
        path = submit(system, *drive, **SMOOTHED)
        assert result_of(system, path) == smoothed
        job, rows = system.get(path), rows_of(smoothed)
        assert (job["progress"], job["fixes"], job["attempts"], job["command"]) == (1, len(rows), 1, "solve")
        assert job["options"] == {"filter": "ekf", "smooth": True}
        eventually(lambda: not (system.jobs / job["id"] / "inputs").exists(), what="the removal of the uploads")

        latitudes = pytest.approx([float(row["lat_deg"]) for row in rows], abs=1e-7)
        text = {name: result_of(system, path, format=name) for name in ("json", "geojson", "gpx", "kml", "nmea", "pos")}
        assert [fix["lat_deg"] for fix in json.loads(text["json"])["items"]] == latitudes
        points = [one["geometry"] for one in json.loads(text["geojson"])["features"]]
        assert [point["coordinates"][1] for point in points if point["type"] == "Point"] == latitudes
        assert [
            float(one.get("lat")) for one in ElementTree.fromstring(text["gpx"]).findall(".//{*}trkpt")
        ] == latitudes
        assert [float(line.split()[2]) for line in text["pos"].splitlines() if line[0] != "%"] == latitudes
        assert ElementTree.fromstring(text["kml"]).tag.endswith("kml")
        assert text["nmea"].count("GGA,") == len(rows)
        assert system.http.get(f"{path}/result?format=baselines").status_code == 404
        assert system.http.post(f"{path}/cancel").json()["status"] == "succeeded"
        eventually(lambda: system.metric("coopnav_jobs_total", status="succeeded"), what="the count of jobs")

    def test_a_job_with_a_peer_gives_the_baselines_of_solve(self, system, drive, tmp_path):
        peer = tmp_path / drive[0].name  # two uploads of one name
        peer.write_bytes(drive[0].with_name("20210517.light-urban.tste.ublox.f9p.obs.gz").read_bytes())
        path = submit(system, *drive, peer=peer)
        expected = coopnav("solve", *drive, "--peer", peer, "--baselines", tmp_path / "baselines.csv").stdout
        assert result_of(system, path) == expected
        assert result_of(system, path, format="baselines") == (tmp_path / "baselines.csv").read_text()

    def test_a_job_with_uwb_gives_the_file_of_solve(self, system):
        folder = system.jobs.with_name("simulated")
        coopnav("simulate", "uwb", "-o", folder, "--seconds", 20)
        logs = [*folder.glob("*.obs"), *folder.glob("*.nav")]
        (ranges,), (anchors,) = folder.glob("*ranges*.csv"), folder.glob("*anchors*.csv")
        path = submit(system, *logs, uwb=ranges, anchors=anchors, lever_arm="0,0,0", uwb_shift=-0.05)
        flags = ["--uwb", ranges, "--anchors", anchors, "--lever-arm=0,0,0", "--uwb-shift=-0.05"]
        assert result_of(system, path) == coopnav("solve", *logs, *flags).stdout
        last = json.loads(result_of(system, path, format="json"))["items"][-1]
        assert last["uwb_offset_s"] == pytest.approx(0.05, abs=0.03)  # the simulator's stamps are 0.1 s late

    def test_the_fixes_before_a_failure_are_given_only_on_request(self, system, drive):
        of_another_day = recording("pairs/kamakura-2021/3034265G.21O.gz")
        job = await_job(system, path := submit(system, *drive, peer=of_another_day))
        assert job["status"] == "failed" and job["error"].startswith(of_another_day.name)
        assert "partial=true" in system.http.get(f"{path}/result").json()["detail"]
        assert len(rows_of(system.http.get(f"{path}/result?partial=true").text)) == job["fixes"] > 0

    def test_a_recording_gives_the_file_of_receive(self, system, second_of_samples):
        samples, nav = second_of_samples, navigation_of_samples()
        path = submit(system, nav, samples, **ASSISTED, **{"no-troposphere": "true"})
        flags = [f"--{name}={value}" for name, value in ASSISTED.items()]
        expected = coopnav("receive", samples, "--nav", nav, "--no-troposphere", *flags).stdout
        assert len(rows_of(expected)) >= 5
        assert result_of(system, path) == expected

    def test_a_recording_is_known_by_its_metadata(self, system, second_of_samples, tmp_path):
        data, metadata = tmp_path / "drive.sigmf-data", tmp_path / "drive.sigmf-meta"
        bits = np.unpackbits(np.fromfile(second_of_samples, np.uint8, 325_000))
        (2 * bits.astype(np.int8) - 1).tofile(data)
        capture = {"core:sample_start": 0, "core:datetime": ASSISTED["time"]}
        capture["core:geolocation"] = {"type": "Point", "coordinates": [137.01, 35.27, 100]}
        described = {"core:datatype": "ci8", "core:sample_rate": 2.6e6, "core:version": "1.2.0"}
        metadata.write_text(json.dumps({"global": described, "captures": [capture], "annotations": []}))
        last = rows_of(result_of(system, submit(system, data, metadata, navigation_of_samples())))[-1]
        truth = rows_of(recording("signals/gps-l1ca-moving-aichi/truth.csv").read_text())[4]
        assert float(last["lat_deg"]) == pytest.approx(float(truth["lat_deg"]), abs=2e-4)

    def test_a_job_fails_with_the_message_of_the_command(self, system, drive):
        job = await_job(system, path := submit(system, drive[0]))
        assert job["status"] == "failed"
        assert f"coopnav: {job['error']}" == refusal("solve", drive[0].name, cwd=drive[0].parent).strip()
        response = system.http.get(f"{path}/result?partial=true")
        assert response.status_code == 409 and job["error"] in response.json()["detail"]

    def test_a_cut_log_is_solved_with_a_warning(self, system, drive, tmp_path):
        cut = tmp_path / "cut.obs.gz"
        cut.write_bytes(drive[0].read_bytes()[:30_000])
        job = await_job(system, submit(system, cut, drive[1], filter="wls"))
        assert job["status"] == "succeeded" and job["fixes"] > 20
        assert any(warning.startswith("cut.obs.gz") and "truncated" in warning for warning in job["warnings"])

    def test_an_upload_that_unpacks_past_the_limit_is_not_solved(self, system, drive, tmp_path):
        big = tmp_path / "big.gz"
        big.write_bytes(gzip.compress(bytes(MAX_DECOMPRESSED_BYTES)))
        job = await_job(system, submit(system, *drive, peer=big))
        assert (job["status"], job["fixes"]) == ("failed", 0)
        assert "big.gz" in job["error"] and "limit of 32 MiB" in job["error"]

    @pytest.mark.parametrize("command", ["solve", "receive"])
    def test_a_job_shows_progress_and_cancelling_ends_it(self, system, worker, drive, second_of_samples, command):
        if command == "solve":
            path = submit(system, *drive, filter="soft-pf")
        else:
            path = submit(system, second_of_samples, **ASSISTED, nav=navigation_of_samples(), particles=1_000_000)
        job = await_job(system, path, lambda job: job["progress"] > 0)
        (child,) = children_of(worker)
        os.kill(child, signal.SIGSTOP)  # so that it cannot end by itself
        assert job["status"] == "running" and job["progress"] < 1
        assert system.http.get(f"{path}/result").status_code == 409
        assert system.http.post(f"{path}/cancel").json()["status"] == "cancelled"
        eventually(lambda: not children_of(worker), what="the end of the process")
        assert system.get(path)["status"] == "cancelled" and not (system.jobs / job["id"]).exists()

    def test_a_job_that_cannot_store_its_results_says_so_and_is_not_tried_again(self, system, drive):
        path = submit(system, drive[1])
        (system.jobs / path[-32:] / "report.new").mkdir()  # where it writes its report
        job = await_job(system, path)
        assert (job["status"], job["attempts"]) == ("failed", 1) and "Make room" in job["error"]

    def test_a_job_that_keeps_crashing_is_given_up(self, system, drive, worker):
        path = submit(system, *drive, **SMOOTHED)

        def crash():
            for pid in children_of(worker):
                with suppress(ProcessLookupError):  # the worker may just have reaped it
                    os.kill(pid, signal.SIGKILL)
            return system.get(path)["ended"]

        eventually(crash, what="the job's end")
        job = system.get(path)
        assert (job["status"], job["attempts"]) == ("failed", MAX_CRASHES) and "killed" in job["error"]


def test_a_job_outlives_a_stopped_worker_a_killed_one_and_redis(system, drive, smoothed):
    path = submit(system, *drive, **SMOOTHED)
    with system.worker():
        await_job(system, path, lambda job: job["status"] == "running")
    assert system.get(path)["status"] == "queued"
    with system.worker() as worker:
        await_job(system, path, lambda job: job["status"] == "running")
        eventually(lambda: children_of(worker))
        worker.kill()
    with system.worker():
        await_job(system, path, lambda job: job["attempts"] == 3)
        system.redis.kill()
        assert system.http.get(path).status_code == 503
        system.redis.start()
        assert result_of(system, path) == smoothed
        assert system.get(path)["attempts"] == 3
        assert await_job(system, submit(system, drive[1]))["status"] == "failed"  # it still takes new jobs


def test_a_job_is_not_begun_again_while_its_worker_is_only_silent(system, drive, smoothed):
    path = submit(system, *drive, **SMOOTHED)
    with system.worker(lease_s=1) as first:
        (child,) = eventually(lambda: children_of(first))
        for pid in (first.popen.pid, child):
            os.kill(pid, signal.SIGSTOP)
        try:
            with system.worker() as second, redis.Redis.from_url(system.redis_url) as broker:
                assert await_job(system, submit(system, drive[1]))["status"] == "failed"  # the second one works
                unacknowledged = [json.loads(text)[0] for text in broker.hvals("coopnav:{celery}:unacked")]
                again = [json.dumps(task) for task in unacknowledged if path[-32:] in task["headers"]["argsrepr"]]
                broker.lpush("coopnav:{celery}:jobs", again[0])  # as Celery does after its visibility timeout
                eventually(lambda: not broker.llen("coopnav:{celery}:jobs"))
                time.sleep(1.5)
                assert not children_of(second)
        finally:
            for pid in (first.popen.pid, child):
                os.kill(pid, signal.SIGCONT)
        assert result_of(system, path) == smoothed
    assert system.get(path)["attempts"] == 1


def test_ended_jobs_expire_and_stray_folders_go(system, drive):
    stray, fresh = system.jobs / ("a" * 32), system.jobs / ("b" * 32)
    path = submit(system, drive[1])
    stray.mkdir(), fresh.mkdir()
    os.utime(stray, (time.time() - 2 * STRAY_AFTER_S,) * 2)
    with system.worker(job_retention_s=1):
        eventually(lambda: system.http.get(path).status_code == 404, what="the expiry")
        eventually(lambda: list(system.jobs.iterdir()) == [fresh], what="the removal of the files")
        eventually(lambda: not system.with_store(lambda store: Jobs(store).expired()))
    fresh.rmdir()


def test_a_worker_without_the_files_says_so(system, drive, tmp_path):
    with system.worker(data_dir=tmp_path):
        assert "must share COOPNAV_DATA_DIR" in await_job(system, submit(system, *drive))["error"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"filter": "best"}, "filter=best: Input should be 'wls'"),
        ({"seed": "-1"}, "seed=-1"),
        ({"smoth": "true"}, "no option 'smoth'"),
        ({"output": "elsewhere.csv"}, "no option 'output'"),
        ({"peer": "other.obs"}, "-F peer=@PATH"),
        ({"date": "yesterday"}, "date yesterday: give UTC"),
        ({"rate": "nan"}, "rate=nan"),
        ({"rate": "4e6", "filter": "ekf"}, "a receive job has no option 'filter'"),
        ({"command": "up"}, "no command 'up'"),
        ({"date": "2" * 1000}, "longer than 256 bytes"),
    ],
)
def test_a_wrong_option_is_refused_at_once_and_leaves_nothing(system, drive, fields, words):
    response = post_job(system, drive[1], **fields)
    assert response.status_code == 422 and words in response.json()["detail"]
    assert not list(system.jobs.iterdir()) and not system.get("/v1/jobs")["items"]


def test_a_body_that_is_no_whole_form_is_refused(system):
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    start = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n'
    endless = (bytes(100_000) if number else start for number in range(55))
    statuses = [
        system.http.post("/v1/jobs", **request).status_code
        for request in (
            {"json": {}},
            {"content": b"words", "headers": form},
            {"content": start + b"cut", "headers": form},
            {"content": b"--b--\r\n", "headers": form},
            {"content": bytes(MAX_UPLOAD_BYTES + 1), "headers": form},
            {"content": endless, "headers": form},
            {"files": [("files", ("a", b"a"))] * 501},
        )
    ]
    assert statuses == [415, 400, 400, 422, 413, 413, 413]
    assert not list(system.jobs.iterdir())


def test_the_name_of_an_upload_cannot_place_it_outside_its_job(system):
    names = ["../../up.obs", "/root.obs", "C:\\logs\\win.obs", "..", "-", "tab\t.obs", "Köln 1.obs"]
    job = system.http.post("/v1/jobs", files=[("files", (name, b"x")) for name in names]).json()
    inputs = system.jobs / job["id"] / "inputs"
    stored = {
        str(path.relative_to(inputs)) for path in system.jobs.rglob("*") if path.is_file() and path.name != "lock"
    }
    assert stored == set(job["files"]["files"]) and len(stored) == len(names)
    assert {"up.obs", "root.obs", "win.obs", "Köln 1.obs"} < stored


def test_readers_see_jobs_and_only_admins_change_them(system, drive):
    path = submit(system, drive[1])
    calls = [("GET", "/v1/jobs"), ("GET", path), ("GET", f"{path}/result")]
    calls += [("POST", "/v1/jobs"), ("POST", f"{path}/cancel"), ("DELETE", path)]

    def statuses(*scope):
        token = system.with_store(lambda store: Access(store).issue(*scope))[1] if scope else "wrong"
        with httpx.Client(base_url=system.api, headers={"Authorization": f"Bearer {token}"}, trust_env=False) as http:
            return [http.request(*call).status_code for call in calls]

    assert statuses() == [401] * 6
    assert statuses(Scope.VEHICLE, "car") == [403] * 6
    assert statuses(Scope.READ) == [200, 200, 409, 403, 403, 403]
    assert statuses(Scope.ADMIN) == [200, 200, 409, 415, 200, 204]


def test_past_the_most_jobs_one_must_be_deleted_first(system, drive):
    first, second = submit(system, drive[1]), submit(system, drive[1])
    assert post_job(system, drive[1]).status_code == 429
    system.http.delete(first)
    third = submit(system, drive[1])
    assert [f"/v1/jobs/{job['id']}" for job in system.get("/v1/jobs", status="queued")["items"]] == [third, second]


def test_an_upload_is_refused_by_a_disk_that_is_full_or_cannot_be_written(with_store, tmp_path, monkeypatch):
    async def post(store):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(create_app(store))) as http:
            response = await http.post("http://127.0.0.1/v1/jobs", files={"files": ("a.obs", b"log")})
        return response.status_code, response.json()["detail"], await Jobs(store).all()

    monkeypatch.setattr(uploads, "RESERVED_DISK_BYTES", shutil.disk_usage(tmp_path).total)
    status, detail, jobs = with_store(post, data_dir=tmp_path)
    assert (status, jobs) == (507, []) and "no room" in detail and not list((tmp_path / "jobs").iterdir())
    (tmp_path / "file").touch()
    status, detail, jobs = with_store(post, data_dir=tmp_path / "file")
    assert (status, jobs) == (507, []) and "cannot be stored in COOPNAV_DATA_DIR" in detail
