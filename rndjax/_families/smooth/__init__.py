"""`model="smooth"` and `"smooth2"`: regularised densities whose smoothness the quotes choose."""
