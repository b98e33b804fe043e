"""Find Delta Lake's jars for the installed Spark, or fetch them once into a per-user cache."""

import base64
import hashlib
import http.client
import os
import shutil
import subprocess
import tempfile
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from filelock import FileLock

from sentinel_spark.engine.versions import client_release, client_version
from sentinel_spark.errors import InputError

MAVEN_CENTRAL = "https://repo.maven.apache.org/maven2"
_FOLDER_VARIABLE = "SENTINEL_SPARK_JARS"
_REPOSITORY_VARIABLE = "SENTINEL_SPARK_MAVEN_URL"


@dataclass(frozen=True)
class Jar:
    """One Maven artifact of the group io.delta, pinned by its SHA-256."""

    artifact: str
    version: str
    sha256: str

    @property
    def name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"

    @property
    def coordinate(self) -> str:
        return f"io.delta:{self.artifact}:{self.version}"

    @property
    def repository_path(self) -> str:
        return f"io/delta/{self.artifact}/{self.version}/{self.name}"

    def is_at(self, path: Path) -> bool:
        """Whether the file exists and is exactly this jar."""
        return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == self.sha256


# Delta's POM also brings in its Kernel, a Unity Catalog client and copies of Hadoop, Parquet and
# Jackson. Tables at a path need none of them, and the copies would shadow Spark's own.
_DELTA_SPARK = {
    "3.5": Jar(
        "delta-spark_2.12",
        "3.3.3",
        "4912bf902a1c453aba3bd838ff212dedd357155212f9bb37a6b47d97f2827ebc",
    ),
    "4.0": Jar(
        "delta-spark_4.0_2.13",
        "4.4.1",
        "d0766b4b0ace348dca7a5851418767e1eea170c7303c4771cda2934f49627ce8",
    ),
    "4.1": Jar(
        "delta-spark_4.1_2.13",
        "4.4.1",
        "ef0e152d6f43a22a4fed7b65a1b7508cee1e20a70f7d301fb53c6a9225e1b979",
    ),
    "4.2": Jar(
        "delta-spark_4.2_2.13",
        "4.4.1",
        "2b1d2cd411bf0bbced64b96fe621f8ffce7bb6e394c8064ab783fc6edce449be",
    ),
}
_STORAGE_HASHES = {
    "3.3.3": "45ad193053fd30cebe6d9ab1889873cde39b223a0f210e00ebee8b6642476901",
    "4.4.1": "f585818d646cb3625b305270ec24f3e6f0b6ea63ed9bac1ae8f340f8faaeae8f",
}


_TOO_OLD = ("3.5.0", "3.5.1", "3.5.2", "4.0.0")
"""For these builds of Delta. Such a Spark must bring its own."""


def jars_for(release: str) -> list[Jar]:
    """Each build of Delta serves one release of Spark."""
    main = _DELTA_SPARK[release]
    return [main, Jar("delta-storage", main.version, _STORAGE_HASHES[main.version])]


def delta_jars() -> list[Path]:
    """The jars in the folder SENTINEL_SPARK_JARS, or else the cached ones, fetched on first use."""
    jars = jars_for(client_release())
    if client_version() in _TOO_OLD:
        raise InputError(
            f"Delta Lake {jars[0].version} does not run on Spark {client_version()}. Install the "
            f"latest pyspark {client_release()}, or give Spark a Delta Lake of its own."
        )
    if folder := os.environ.get(_FOLDER_VARIABLE):
        return _from_folder(Path(folder).expanduser().absolute(), jars)
    base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cache = base.absolute() / "sentinel-spark" / "jars"
    if missing := [jar for jar in jars if not jar.is_at(cache / jar.name)]:
        try:
            _fill(cache, missing)
        except OSError as error:
            raise _refusal(
                f"cannot write to {cache} ({error.strerror}); XDG_CACHE_HOME moves the cache"
            ) from error
    return [cache / jar.name for jar in jars]


def _from_folder(folder: Path, jars: list[Jar]) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{_FOLDER_VARIABLE} names {folder}, which is not a folder.")
    faults = []
    for jar in jars:
        if not (folder / jar.name).exists():
            faults.append(f"{jar.name} is missing")
        elif not jar.is_at(folder / jar.name):
            faults.append(f"{jar.name} is damaged (wrong SHA-256)")
    if faults:
        raise InputError(
            f"In {folder}, which {_FOLDER_VARIABLE} names, {' and '.join(faults)}. Run "
            "`sentinel-spark jars` on a machine that reaches Maven, and copy the files it lists."
        )
    return [folder / jar.name for jar in jars]


def _fill(cache: Path, jars: list[Jar]) -> None:
    """A jar gets its name only when whole and verified, so no reader needs the lock."""
    cache.mkdir(parents=True, exist_ok=True)
    with (
        FileLock(cache.parent / "jars.lock"),
        tempfile.TemporaryDirectory(dir=cache.parent) as scratch,
    ):
        for jar in jars:
            if jar.is_at(cache / jar.name):  # Another process fetched it while this one waited.
                continue
            fetched = Path(scratch) / jar.name
            source = _fetch(jar, fetched)
            if not jar.is_at(fetched):
                raise _refusal(f"{jar.name} from {source} has the wrong SHA-256, and was discarded")
            fetched.replace(cache / jar.name)


def _fetch(jar: Jar, target: Path) -> str:
    """Fetch from the first source that is set up, and name it. A failing one is not gone around."""
    if repository := os.environ.get(_REPOSITORY_VARIABLE):
        return _download(jar, repository, target)
    local = Path.home() / ".m2" / "repository" / jar.repository_path
    if jar.is_at(local):
        shutil.copyfile(local, target)
        return str(local)
    if mvn := shutil.which("mvn"):
        _copy_with_maven(mvn, jar, target.parent)
        return "mvn"
    return _download(jar, _mirror_in_settings() or MAVEN_CENTRAL, target)


def _copy_with_maven(mvn: str, jar: Jar, folder: Path) -> None:
    command = [
        mvn,
        "--batch-mode",
        "--quiet",
        "dependency:copy",
        f"-Dartifact={jar.coordinate}",
        "-DoutputDirectory=.",
    ]
    # Run in the empty folder, so that no pom.xml of the user's is picked up.
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines() or [
            f"exit status {done.returncode}"
        ]
        cause = next((line for line in lines if "ERROR" in line), lines[-1])
        raise _refusal(f"mvn could not fetch {jar.coordinate}: {cause}")


def _mirror_in_settings() -> str | None:
    """Central's mirror in the user's settings.xml: one that names it, before one that matches."""
    settings = Path.home() / ".m2" / "settings.xml"
    if not settings.is_file():
        return None
    try:
        mirrors = ElementTree.parse(settings).findall("{*}mirrors/{*}mirror")
    except (ElementTree.ParseError, OSError) as error:
        raise _refusal(f"{settings} cannot be read ({error})") from error
    matching = []
    for mirror in mirrors:
        covers = {name.strip() for name in mirror.findtext("{*}mirrorOf", "").split(",")}
        if covers & {"central", "*", "external:*"} and "!central" not in covers:
            matching.append((covers != {"central"}, mirror.findtext("{*}url", "").strip()))
    return min(matching, key=lambda match: match[0])[1] if matching else None


def _download(jar: Jar, repository: str, target: Path) -> str:
    """Download over HTTP, and return the address without any password in it."""
    try:
        parts = urlsplit(repository)
    except ValueError:
        parts = urlsplit("")
    if parts.scheme not in ("http", "https"):
        raise _refusal(
            "the Maven repository's address must be a URL that starts with https:// or http://"
        )
    login, _, host = parts.netloc.rpartition("@")
    address = f"{parts.scheme}://{host}{parts.path.rstrip('/')}"
    request = urllib.request.Request(
        f"{address}/{jar.repository_path}", headers={"User-Agent": "sentinel-spark"}
    )
    if login:
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        )
    with target.open("wb") as file:
        try:
            with urllib.request.urlopen(request, timeout=60) as response:
                shutil.copyfileobj(response, file)
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise _refusal(f"{request.full_url} could not be downloaded ({error})") from error
    return address


def _refusal(cause: str) -> InputError:
    names = " and ".join(jar.name for jar in jars_for(client_release()))
    return InputError(
        f"Delta Lake's jars could not be fetched: {cause}.\n"
        f"Set {_REPOSITORY_VARIABLE} to a Maven repository that this machine reaches, "
        f"or {_FOLDER_VARIABLE} to a folder that holds {names}."
    )
