"""The methods of `Fit`, one module a topic."""
