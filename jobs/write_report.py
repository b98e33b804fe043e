"""Write the report.

spark-submit jobs/write_report.py STUDY --warehouse DIR --out FILE.html
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["report", *sys.argv[1:]])
