"""The zonal expansion on the sphere: a Fourier series along each latitude."""
