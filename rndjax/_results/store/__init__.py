"""The saved run: Parquet parts under a small manifest. docs/runs.md specifies the format."""
