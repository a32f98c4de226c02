"""What is drawn in one panel of a figure: lines, heat maps, axes and legends."""
