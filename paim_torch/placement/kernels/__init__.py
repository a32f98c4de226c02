"""The compiled steps of the search. Importing one imports numba."""
