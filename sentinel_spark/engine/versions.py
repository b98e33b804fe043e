"""The releases of Apache Spark that are supported."""

from sentinel_spark.errors import InputError

SUPPORTED = ("3.5", "4.0", "4.1", "4.2")


def release_of(version: str) -> str:
    """3.5 from 3.5.2-amzn-1."""
    return ".".join(version.split(".")[:2])


def supported_release(version: str, what: str) -> str:
    release = release_of(version)
    if release not in SUPPORTED:
        raise InputError(
            f"{what} is version {version}, and Sentinel Spark runs on Spark "
            f"{', '.join(SUPPORTED[:-1])} and {SUPPORTED[-1]}."
        )
    return release


def client_version() -> str:
    """Of the pyspark that this process has, which a platform may have supplied."""
    import pyspark

    return pyspark.__version__


def client_release() -> str:
    return supported_release(client_version(), "The installed pyspark")
