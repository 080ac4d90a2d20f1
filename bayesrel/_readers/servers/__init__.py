"""Fetch traces from a running server into a scratch file, which is then read like any other."""
