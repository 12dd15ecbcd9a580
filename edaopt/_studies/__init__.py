"""The one reader of Optuna studies: parameters, outcomes, constraints and what was tried."""
