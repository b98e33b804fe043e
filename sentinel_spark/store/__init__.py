"""Delta tables and site packets: the only place that writes."""
