"""Time-indexed Lagrangian relaxation of capacity (Fisher, 1973; Luh and Hoitomt, 1993)."""
