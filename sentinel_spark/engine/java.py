"""Check, before Spark is launched, that there is a Java it runs on."""

import os
import re
import shutil
import subprocess

from sentinel_spark.engine.versions import client_release
from sentinel_spark.errors import InputError

_JAVAS = {"3.5": (8, 11, 17), "4.0": (17, 21), "4.1": (17, 21), "4.2": (17, 21, 25)}
"""Spark's release -> the long-term releases of Java that it runs on."""
_ADVICE = (
    "Install Java 17 (Debian or Ubuntu: `sudo apt-get install openjdk-17-jre-headless`; "
    "macOS: `brew install --cask temurin@17`), and put it on PATH or point JAVA_HOME at it."
)


def require_java() -> int:
    """The major version of the Java that Spark will launch: JAVA_HOME's, or the first on PATH."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        cause = f"JAVA_HOME is {home}, which has no bin/java" if home else "none was found"
        raise InputError(f"Spark needs Java, and {cause}. {_ADVICE}")
    try:
        done = subprocess.run(
            [java, "-version"], capture_output=True, text=True, errors="replace", check=False
        )
    except OSError as error:
        raise InputError(
            f"Spark needs Java, and {java} does not run ({error.strerror}). {_ADVICE}"
        ) from error
    # Java 8 and older call themselves 1.8 and so on.
    found = re.search(r'version "(?:1\.)?(\d+)', done.stderr + done.stdout)
    if done.returncode or not found:
        said = " ".join((done.stderr + done.stdout).split())
        raise InputError(f"Spark needs Java, and `{java} -version` failed ({said}). {_ADVICE}")
    version = int(found[1])
    release = client_release()
    if not min(_JAVAS[release]) <= version <= max(_JAVAS[release]):
        raise InputError(
            f"Spark {release} does not run on Java {version}, which {java} is. {_ADVICE}"
        )
    return version
