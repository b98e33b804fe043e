"""Claims tables and cohort files, as users keep them, in one canonical form."""
