"""The estimation methods, one a file, behind one Estimator."""
