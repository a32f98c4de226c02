"""The trainable parts of a link, and the code that trains them, stores them and loads them.

A detector, a channel estimator, a precoder, a placement and a scheme's symbols can be trained, one
after another or jointly. Only the modules that train import Lightning, which is slow to import.
"""
