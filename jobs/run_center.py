"""Finish a look from the sites' packets.

spark-submit jobs/run_center.py STUDY --look K --warehouse DIR PACKET...
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["center", *sys.argv[1:]])
