"""From tables to screened chains of option quotes."""
