"""The fit, its NetCDF form, diagnostics, plots and the report."""
