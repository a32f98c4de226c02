"""What all parts share: their base class, and how they are listed, built and checked."""
