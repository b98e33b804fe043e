"""The steps of a look: the only place with UDFs and maps."""
