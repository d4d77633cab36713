"""Large neighbourhood search (LNS) with CP-SAT."""
