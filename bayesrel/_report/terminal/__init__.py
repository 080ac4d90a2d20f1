"""Each result as text for the terminal, leading with the answer."""
