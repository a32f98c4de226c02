"""The command line: config, run folders, tables, TensorBoard and figures."""
