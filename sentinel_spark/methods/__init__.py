"""One module for each method. No Spark."""

from typing import Any

from sentinel_spark.methods.base import Method
from sentinel_spark.methods.cox import Cox
from sentinel_spark.methods.gee import Gee
from sentinel_spark.methods.iptw import Iptw
from sentinel_spark.methods.site_meta import SiteMeta
from sentinel_spark.study.model import Study

_METHODS: dict[str, type[Method[Any]]] = {"iptw": Iptw, "gee": Gee, "cox": Cox, "site_meta": SiteMeta}


def methods_of(study: Study) -> dict[str, Method[Any]]:
    """Each analysis's method, in order of name, so that the order in the study file never matters."""
    return {name: _METHODS[options.method](options, study) for name, options in sorted(study.analyses.items())}
