"""The wave solver on a mesh: it takes any medium and either back end."""
