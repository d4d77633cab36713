"""The judge: feasibility, exact values and simulation. It knows no solver."""
