"""The results of the papers, by name: a second route to the general solver's numbers."""
