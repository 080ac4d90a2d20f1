"""Small tables that go beside the runs, one module a kind."""
