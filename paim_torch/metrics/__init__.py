"""The results beside the error rate, with one file for each."""
