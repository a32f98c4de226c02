"""Read and write the files that hold channel matrices."""
