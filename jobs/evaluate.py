"""Simulate a planned study's replicates on a cluster.

spark-submit jobs/evaluate.py SCENARIO --warehouse DIR [--replicates N] [--power P]
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
