"""The command line. Command modules import heavy libraries only when they run."""
