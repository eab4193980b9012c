"""Line estimation with instrument calibration (Varghese and Pal). `method.run` is the way in."""
