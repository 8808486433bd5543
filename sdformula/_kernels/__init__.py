"""The compiled kernels, built from csrc/: arrays in, numbers out, with the GIL released."""
