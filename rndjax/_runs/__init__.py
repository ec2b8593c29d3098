"""The saved format, and archives that grow. docs/runs.md specifies the format."""
