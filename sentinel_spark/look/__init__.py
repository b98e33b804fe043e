"""A site's and the center's statistics at one look, and their diagnostics. No Spark."""
