"""Whether a new installation can be trusted. `evidence` gathers, `checks` judges, and `report` and `bundle` write."""
