# Matrices from channel.path: .npy, .npz, .pt, .mat or HDF5.
_target_: paim_torch.FileChannel
