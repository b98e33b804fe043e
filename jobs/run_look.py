"""Run a look at every site and the center.

spark-submit jobs/run_look.py STUDY --warehouse DIR [--look K | --all]
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
