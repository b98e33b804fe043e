"""Who is in a look, their follow-up and their covariates."""
