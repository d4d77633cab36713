"""A module for each shop rule, which checks a schedule's steps against it."""
