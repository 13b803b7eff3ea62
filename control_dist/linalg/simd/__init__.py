"""What kernels are written in: vectors of eight numbers, pointers, and inner products."""
