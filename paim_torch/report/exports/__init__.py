"""A figure's numbers as files for MATLAB and for pgfplots."""
