"""The errors that an engine raises."""

from pyspark.errors import PySparkException

try:
    from py4j.protocol import Py4JJavaError
except ImportError:  # A Spark Connect client may come without py4j.
    Py4JJavaError = PySparkException

ENGINE_ERRORS = (PySparkException, Py4JJavaError)
