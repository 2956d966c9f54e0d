"""What users call: estimators in the manner of scikit-learn and deeptime."""
