"""Benchmarks of gpflowopt_like beside Optuna, BoTorch and random search. Run ``make bench``."""
