"""The choice of a recording's reader, and the readers of TUM folders and RealSense files."""
