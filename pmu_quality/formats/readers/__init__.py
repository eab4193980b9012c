"""The formats of recordings, each read into signals as the file has them."""
