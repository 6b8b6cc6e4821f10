"""Ready problems, a folder each."""
