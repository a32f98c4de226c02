# Matrices from channel.path: .npy, .npz or .mat.
name: file
