"""Learn what is transmitted, and train all the parts of a link together."""
