"""Fetching is tested with the real jars, served from a Maven repository on loopback."""

import base64
import os
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from sentinel_spark import InputError
from sentinel_spark.engine.jars import delta_jars, jars_for
from sentinel_spark.engine.versions import SUPPORTED, client_release

pytestmark = pytest.mark.apache
JARS = jars_for(client_release())


@pytest.fixture(scope="module")
def originals():
    return delta_jars()


@pytest.fixture
def repository(originals, tmp_path, monkeypatch):
    """A new user, with no cache and no mvn, whose repository is on this machine."""
    root = tmp_path / "repository"
    for jar, original in zip(JARS, originals, strict=True):
        (root / jar.repository_path).parent.mkdir(parents=True)
        shutil.copyfile(original, root / jar.repository_path)
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.headers)
            super().do_GET()

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        home = tmp_path / "a user's home"
        (home / ".m2").mkdir(parents=True)
        (tmp_path / "bin").mkdir()
        monkeypatch.setenv("HOME", str(home))
        monkeypatch.setenv("PATH", str(tmp_path / "bin"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SENTINEL_SPARK_MAVEN_URL", url)
        monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
        monkeypatch.delenv("SENTINEL_SPARK_JARS", raising=False)
        # So that a fault in choosing the source cannot send a test to the network.
        monkeypatch.setattr("sentinel_spark.engine.jars.MAVEN_CENTRAL", f"{url}/central")
        cache = home / ".cache" / "sentinel-spark" / "jars"
        yield SimpleNamespace(url=url, root=root, requests=requests, home=home, cache=cache)
        server.shutdown()


def contents(paths):
    return [path.read_bytes() for path in paths]


def test_each_release_of_spark_has_its_own_build_of_delta():
    assert len({jars_for(release)[0].sha256 for release in SUPPORTED}) == len(SUPPORTED)


def test_jars_are_fetched_once(repository, originals):
    assert contents(delta_jars()) == contents(originals)
    assert delta_jars() == [repository.cache / jar.name for jar in JARS]
    assert len(repository.requests) == len(JARS)


def test_processes_that_start_together_share_one_download(repository, originals):
    command = [
        sys.executable,
        "-c",
        "from sentinel_spark.engine.jars import delta_jars; delta_jars()",
    ]
    processes = [subprocess.Popen(command) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert contents(sorted(repository.cache.iterdir())) == contents(originals)
    assert len(repository.requests) == len(JARS)


def test_a_damaged_jar_in_the_cache_is_fetched_again(repository, originals):
    delta_jars()[1].write_bytes(b"cut short")
    assert contents(delta_jars()) == contents(originals)


def test_a_wrong_download_is_refused_and_not_kept(repository):
    (repository.root / JARS[0].repository_path).write_text("<html>Please sign in</html>")
    with pytest.raises(InputError, match="wrong SHA-256"):
        delta_jars()
    assert not list(repository.home.rglob("*.jar"))


def test_a_password_is_sent_and_never_shown(repository, monkeypatch):
    monkeypatch.setenv(
        "SENTINEL_SPARK_MAVEN_URL", repository.url.replace("//", "//ann:opal%40fern@") + "/absent/"
    )
    with pytest.raises(
        InputError, match=r"(?s)/absent/io/delta.*404.*SENTINEL_SPARK_JARS"
    ) as refusal:
        delta_jars()
    assert "opal" not in str(refusal.value)
    assert (
        repository.requests[0]["Authorization"]
        == "Basic " + base64.b64encode(b"ann:opal@fern").decode()
    )


def test_an_address_that_is_no_url_is_refused(repository, monkeypatch):
    monkeypatch.setenv("SENTINEL_SPARK_MAVEN_URL", "maven2")
    with pytest.raises(InputError, match="starts with https://"):
        delta_jars()


def test_the_default_repository_is_used_when_nothing_is_set_up(repository, originals, monkeypatch):
    monkeypatch.delenv("SENTINEL_SPARK_MAVEN_URL")
    shutil.move(repository.root / "io", repository.root / "central" / "io")
    assert contents(delta_jars()) == contents(originals)


def test_the_mirror_in_mavens_settings_is_used_without_mvn(repository, originals, monkeypatch):
    monkeypatch.delenv("SENTINEL_SPARK_MAVEN_URL")
    (repository.home / ".m2" / "settings.xml").write_text(f"""
        <settings xmlns="http://maven.apache.org/SETTINGS/1.0.0"><mirrors>
          <mirror><mirrorOf>*,!central</mirrorOf><url>{repository.url}/others</url></mirror>
          <mirror><mirrorOf>*</mirrorOf><url>{repository.url}/everything</url></mirror>
          <mirror><mirrorOf>central</mirrorOf><url>{repository.url}</url></mirror>
        </mirrors></settings>""")
    assert contents(delta_jars()) == contents(originals)


def test_mavens_local_repository_saves_a_download(repository, originals, monkeypatch):
    monkeypatch.delenv("SENTINEL_SPARK_MAVEN_URL")
    shutil.copytree(repository.root, repository.home / ".m2" / "repository")
    assert contents(delta_jars()) == contents(originals)
    assert not repository.requests


def test_a_failing_mvn_is_reported_and_not_gone_around(repository, tmp_path, monkeypatch):
    monkeypatch.delenv("SENTINEL_SPARK_MAVEN_URL")
    (tmp_path / "bin" / "mvn").write_text("#!/bin/sh\necho '[ERROR] 401 Unauthorized'\nexit 1\n")
    (tmp_path / "bin" / "mvn").chmod(0o755)
    with pytest.raises(InputError, match=r"mvn could not fetch io\.delta.*401 Unauthorized"):
        delta_jars()
    assert not repository.requests


def test_a_named_folder_is_the_only_source(repository, originals, tmp_path, monkeypatch):
    folder = tmp_path / "carried in"
    monkeypatch.setenv("SENTINEL_SPARK_JARS", str(folder))
    with pytest.raises(InputError, match="not a folder"):
        delta_jars()
    folder.mkdir()
    (folder / JARS[0].name).write_bytes(b"cut short")
    with pytest.raises(InputError, match=f"{JARS[0].name} is damaged.*{JARS[1].name} is missing"):
        delta_jars()
    for original in originals:
        shutil.copy(original, folder)
    assert delta_jars() == [folder / jar.name for jar in JARS]
    assert not repository.requests


def test_a_cache_that_cannot_be_made_is_named(repository, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    with pytest.raises(InputError, match=r"cannot write to .*XDG_CACHE_HOME"):
        delta_jars()
