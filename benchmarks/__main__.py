"""`make bench`, or `python -m benchmarks NAME...` for some. Each line is a ratio of times measured in this run."""

import sys

from benchmarks.fits import fits
from benchmarks.null_draws import cox, gee, iptw

BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (iptw, gee, cox, fits)}

print("| work | ours | beside | theirs | times faster |\n|---|---|---|---|---|")
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
