"""Whole jobs on users' arrays: what to read, which method to call, where results go."""
