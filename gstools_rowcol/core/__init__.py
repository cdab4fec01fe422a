"""The basics that all other folders use: meshes, noise, samplers, threads, checks."""
