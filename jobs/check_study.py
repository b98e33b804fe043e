"""Validate a study and its data.

spark-submit jobs/check_study.py STUDY
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["check", *sys.argv[1:]])
