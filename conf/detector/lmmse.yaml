# A linear estimate, then a decision per waveguide.
name: lmmse
