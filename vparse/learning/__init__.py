"""`fit`: sampling, seeding, EM and held-out folds."""
