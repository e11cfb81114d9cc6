"""Results as people and programs read them: directions, text, GeoJSON, GPX, pictures and map pages."""
