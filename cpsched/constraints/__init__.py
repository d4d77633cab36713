"""The interval model, open to constraints and costs of the user's own."""
