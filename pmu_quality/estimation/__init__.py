"""The measurement model, observability and the state estimator."""
