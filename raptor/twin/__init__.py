"""What follows a fit: state estimates, forecasts, updates, the streaming estimator and model checks."""
