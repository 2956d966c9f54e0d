"""What every layer uses: errors, units, seeds, progress, workers, kernels and arrays."""
