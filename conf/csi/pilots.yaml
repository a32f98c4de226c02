# A least-squares estimate from csi.pilots pilots per position.
name: pilots
