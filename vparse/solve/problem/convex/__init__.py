"""What users write in CVXPY, read as numbers: penalties, constraints and losses."""
