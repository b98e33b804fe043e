"""Make one site's packet.

spark-submit jobs/run_site.py STUDY --site NAME --look K --warehouse DIR --out PACKET
"""

import sys

from sentinel_spark.cli import main

if __name__ == "__main__":
    main(["site", *sys.argv[1:]])
