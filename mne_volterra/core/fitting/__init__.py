"""Problems (plain, penalised, whitened), priors, and the estimators' base."""
