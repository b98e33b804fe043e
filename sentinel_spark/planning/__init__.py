"""Error rates, power and sample size of a planned study, by simulation. No Spark."""
