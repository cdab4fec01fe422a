"""What all else builds on: meshes, noise, samplers, threads, memory and arguments."""
