# Scores every codeword.
name: ml
