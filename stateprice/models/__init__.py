"""The bandwidth posterior: its priors, its PyMC model and its samplers."""
