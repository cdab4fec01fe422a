"""The zonal expansion on the sphere."""
