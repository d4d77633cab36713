"""The interval model, open to constraints and costs of the user's own."""

import cpsched.cpsat  # noqa: F401  (it loads OR-Tools, and explains a failure to)
