"""`make bench`. docs/testing.md has the method and the figures."""
