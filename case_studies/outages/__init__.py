"""Outages of live systems, predicted from ordinary traffic and then made."""
